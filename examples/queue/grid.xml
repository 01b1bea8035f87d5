<?xml version="1.0" encoding="UTF-8"?>
<!-- Each machine's share of queue.ma becomes a partition, in a process of its own. -->
<Grid>
  <MACHINES>
    <MACHINE><MACHINE_RANK>0</MACHINE_RANK><MACHINE_URI>http://office.example</MACHINE_URI></MACHINE>
    <MACHINE><MACHINE_RANK>1</MACHINE_RANK><MACHINE_URI>http://workshop.example</MACHINE_URI></MACHINE>
  </MACHINES>
  <MODEL_PARTITIONS>
    <PARTITION machine="0">
      <MODEL>jobs</MODEL>
      <MODEL>meter</MODEL>
    </PARTITION>
    <PARTITION machine="1">
      <MODEL>buffer</MODEL>
      <MODEL>processor</MODEL>
    </PARTITION>
  </MODEL_PARTITIONS>
</Grid>
