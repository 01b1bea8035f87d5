<Simulation><Status>DONE</Status><Reason>r</Reason></Simulation>
