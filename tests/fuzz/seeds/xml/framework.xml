<ConfigFramework><Doc>d</Doc><Files><File ftype="ma">a.ma</File><File class="Q">q.h</File></Files>
<Options><TimeOp>0:6:0:0</TimeOp><Resolution>1ms</Resolution><Optimism>2</Optimism><ParsingOp>1</ParsingOp></Options>
<DCDpp><Servers><Server IP="a" PORT="80"><Zone>s(0,0)..(1,1)</Zone></Server><Server/></Servers></DCDpp>
<Domain><Engine>e</Engine><Restarts>1</Restarts></Domain><DrawLog a="b">x</DrawLog>
<RISE Type="C"><Domains><Main><URI>http://localhost/a</URI></Main><Links>
<Link><From><Port>p</Port><URI>x/b</URI></From><To><Port>q</Port><URI>http://localhost/a</URI></To></Link>
<Link><From><Port>p</Port><URI>x/b</URI></From><To><Port>r</Port><URI>y/b</URI></To></Link>
</Links></Domains></RISE></ConfigFramework>
