function mpc = feeder
% A made-up feeder with two laterals. Node 1 is the substation.
mpc.version = '2';
mpc.baseMVA = 10;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	12.47	1	1.05	0.95;
	2	1	1.0	0.3	0	0	1	1	0	12.47	1	1.05	0.95;
	3	1	0.6	0.2	0	0	1	1	0	12.47	1	1.05	0.95;
	4	1	0.3	0.1	0	0	1	1	0	12.47	1	1.05	0.95;
	5	1	0.7	0.2	0	0	1	1	0	12.47	1	1.05	0.95;
	6	1	0.4	0.1	0	0	1	1	0	12.47	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	0	0	10	-10	1	10	1	10	-10;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.010	0.020	0	8	0	0	0	0	1	-360	360;
	2	3	0.020	0.030	0	4	0	0	0	0	1	-360	360;
	3	4	0.030	0.030	0	2	0	0	0	0	1	-360	360;
	2	5	0.020	0.030	0	4	0	0	0	0	1	-360	360;
	5	6	0.030	0.030	0	2	0	0	0	0	1	-360	360;
];
