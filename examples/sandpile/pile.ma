% A sand pile, fed by a generator that is written for xDEVS in Python.
%
%     devsbridge run pile.ma --bind Dropper=xdevs-py:dropper.py:Dropper --trace
%     devsbridge run experiment.toml --trace
%
% A cell holds a number of grains. With four or more it topples, and gives one to each neighbour.

[top]
% `Dropper` is not built into CD++, so it is bound to a model in another engine.
components : pile hand@Dropper
out : centre
link : grains@hand in@pile
link : centre@pile centre

[pile]
type : cell
dim : (7,7)
delay : transport
defaultDelayTime : 0
% Grains that fall over the edge are lost.
border : nowrapped
neighbors :            pile(-1,0)
neighbors : pile(0,-1) pile(0,0)  pile(0,1)
neighbors :            pile(1,0)
initialValue : 0
localTransition : topple
in : in
out : centre
link : in in@pile(3,3)
link : out@pile(3,3) centre
portInTransition : in@pile(3,3) land

[topple]
% A comparison with a place beyond the edge is undefined, which `if` takes as false.
rule : { (0,0) - if((0,0) >= 4, 4, 0)
         + if((-1,0) >= 4, 1, 0) + if((1,0) >= 4, 1, 0) + if((0,-1) >= 4, 1, 0) + if((0,1) >= 4, 1, 0) } 10 { t }

[land]
rule : { (0,0) + portValue(thisPort) } 10 { t }
