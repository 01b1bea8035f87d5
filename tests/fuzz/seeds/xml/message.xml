<SimulationMessage Type="Output"><Session>1</Session><Time>2</Time><Next>3</Next><Source Port="o">a</Source>
<Value Type="string" Encoding="base64">AA==</Value></SimulationMessage>
