<RISE><URI>http://b.example/f</URI><XEvents><MessagesCount>1</MessagesCount>
<XEvent Type="-" Microstep="2"><Time>0:0:1:0</Time><Port>p</Port><Value>9.5</Value><URI>a</URI></XEvent>
</XEvents><Next>-1</Next></RISE>
