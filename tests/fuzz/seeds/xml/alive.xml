<Simulation>ALIVE<DGVT Microstep="1" Received="3">0:0:7:0</DGVT></Simulation>
