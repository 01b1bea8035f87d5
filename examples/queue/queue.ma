% CD++'s four built-in atomic models, on two machines' worth of partitions.
%
%     devsbridge run queue.ma --grid grid.xml --events stop.ev --until 1m
%
%     jobs ---> buffer ---> processor ---+---> finished
%       |         ^                      |
%       |         +-------- done --------+
%       +------------> meter <-----------+

[top]
components : jobs@Generator server meter@Transducer
in : stop
out : finished throughput
link : stop stop@jobs
link : out@jobs in@server
link : out@jobs arrived@meter
link : out@server solved@meter
link : out@server finished
link : throughput@meter throughput

% Numbers its jobs from 1, and sends one every 2 s from time 0.
[jobs]
distribution : constant
value : 2
initial : 1

[server]
components : buffer@Queue processor@CPU
in : in
out : out
link : in in@buffer
link : out@buffer in@processor
link : out@processor done@buffer
link : out@processor out

[buffer]
preparation : 00:00:00:500

% Slower than the jobs come, so the queue grows. For random times, write `exponential` and `mean : 3`.
[processor]
distribution : constant
value : 3

% Reports jobs a minute, twice a minute. `frecuence` is CD++'s spelling.
[meter]
frecuence : 00:00:30:000
timeUnit : 00:01:00:000
