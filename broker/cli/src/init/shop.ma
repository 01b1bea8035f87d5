% Customers order every two seconds. The kitchen cooks one order at a time, and the others wait.
[top]
components : customers@Generator orders@Queue kitchen@CPU
out : order ready
link : out@customers in@orders
link : out@customers order
link : out@orders in@kitchen
link : out@kitchen done@orders
link : out@kitchen ready

[customers]
distribution : constant
value : 2
initial : 1

[orders]
preparation : 00:00:00:000

[kitchen]
distribution : constant
value : 3
