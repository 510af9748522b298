function mpc = grid
% A made-up triangle: a base unit, a mid-merit unit, and a peaker beside most of the load.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	138	1	1.05	0.95;
	2	1	22	0	0	0	1	1	0	138	1	1.05	0.95;
	3	1	50	0	0	0	1	1	0	138	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	0	0	1	100	1	50	15;
	2	0	0	0	0	1	100	1	24	8;
	3	0	0	0	0	1	100	1	20	2;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.1	0	60	0	0	0	0	1	-360	360;
	1	3	0	0.1	0	31	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	60	0	0	0	0	1	-360	360;
];

%	model	startup	shutdown	n	MW	$/h	...
mpc.gencost = [
	1	0	0	4	15	300	36	615	44	783	50	945;
	1	0	0	4	8	340	14	544	20	784	24	972;
	1	0	0	4	2	190	6	470	12	968	20	1736;
];
