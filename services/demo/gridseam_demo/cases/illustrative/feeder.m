function mpc = feeder
% Equation (5): two nodes, and a line that carries 0.1 MW at most. Node 1 is the substation.
mpc.version = '2';
mpc.baseMVA = 10;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	12.47	1	1.05	0.95;
	2	1	0	0	0	0	1	1	0	12.47	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	10	-10	1	10	1	10	-10;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.001	0.001	0	0.1	0	0	0	0	1	-360	360;
];
