function mpc = grid
% A made-up grid of five buses: wind and hydro in the north, a city and its gas plants in the
% south, and a corridor between them that is too small.
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type   Pd   Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
     1    3    0    0  0  0    1  1  0    230    1 1.05 0.95;
     2    2   40   10  0  0    1  1  0    230    1 1.05 0.95;
     3    1   60   15  0  0    1  1  0    230    1 1.05 0.95;
     4    2  220   55  0  0    1  1  0    230    1 1.05 0.95;
     5    2   30    8  0  0    1  1  0    230    1 1.05 0.95;
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
     1  0  0  100 -100  1   100      1  250    0;   % wind
     2  0  0  100 -100  1   100      1  150    0;   % hydro
     4  0  0  100 -100  1   100      1  200    0;   % combined cycle
     5  0  0   50  -50  1   100      1   80    0;   % peaker
];

% from to     r    x b rateA rateB rateC ratio angle status
mpc.branch = [
     1  2 0.005 0.05 0   200   220   240     0     0      1;
     1  3 0.010 0.10 0   150   165   180     0     0      1;
     2  3 0.005 0.05 0   150   165   180     0     0      1;
     2  4 0.010 0.10 0   120   132   144     0     0      1;
     3  4 0.010 0.10 0   120   132   144     0     0      1;
     4  5 0.005 0.05 0   100   110   120     0     0      1;
];

% Linear costs: $/MWh, then $/h.
% model startup shutdown n c1 c0
mpc.gencost = [
      2       0        0 2  5  0;
      2       0        0 2 18  0;
      2       0        0 2 32  0;
      2       0        0 2 70  0;
];
