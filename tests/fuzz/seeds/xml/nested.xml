<MODEL_STRUCTURE><COUPLED_SYNC><scheme>MasterSlave</scheme><Routing>Coordinator</Routing></COUPLED_SYNC><Models>
<Model><Name>a</Name><Components><Name>b</Name><Name>c</Name></Components><URI>http://a.example</URI><LINKS>
<LINK><FROM><Component>b</Component><Port>o</Port></FROM><TO><Component>c</Component><Port>i</Port></TO></LINK>
</LINKS></Model>
<Model><Name>b</Name><Components><Name>b.d</Name></Components><Note k="v">text<Inner/></Note></Model>
<Model><Name>b.d</Name><Engine>cdpp</Engine><Source>m.ma</Source><Bind Type="t"><Engine>e</Engine></Bind></Model>
<Model Type="Atomic"><Name>c</Name><Ports><Port Type="in" ValueType="int">i</Port></Ports><URI>http://b.example</URI>
<Params><Param Name="p" Type="json">[1]</Param></Params><Lookahead>1</Lookahead><Preview>1</Preview></Model>
</Models><Options><Events>e.ev</Events><Seed>1</Seed><JoinTimeout>1.5s</JoinTimeout></Options></MODEL_STRUCTURE>
