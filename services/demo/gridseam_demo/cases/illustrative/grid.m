function mpc = grid
% Equation (6): a 5 MW unit at 20 $/MWh, a 6 MW line, and 5.2 MW of load.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	138	1	1.05	0.95;
	2	1	5.2	0	0	0	1	1	0	138	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0	0	1	100	1	5	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.1	0	6	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	c1	c0
mpc.gencost = [
	2	0	0	2	20	0;
];
