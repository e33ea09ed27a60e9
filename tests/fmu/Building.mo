model Building "Two nodes and a heat pump whose efficiency falls with its output; synthetic values, SI"
  parameter Real Ci(unit = "J/K", min = 0) = 5e6;
  parameter Real Cw(unit = "J/K", min = 0) = 6e7;
  parameter Real Ri(unit = "K/W", min = 0) = 5e-4;
  parameter Real Ro(unit = "K/W", min = 0) = 5e-3;
  input Real Q(unit = "W", min = 0, max = 8000);
  input Real Tout(unit = "K", start = 278.15);
  output Real P(unit = "W");
  Real Ti(unit = "K", start = 293.65, fixed = true, nominal = 300);
  Real Tw(unit = "K", start = 291.65, fixed = true, nominal = 300);
  Real loss(unit = "W");
equation
  loss = (Tw - Tout) / Ro;
  Ci * der(Ti) = Q - (Ti - Tw) / Ri;
  Cw * der(Tw) = (Ti - Tw) / Ri - loss;
  P = Q * (Ti + 15 + Q / 500 - Tout) / (0.45 * (Ti + 15));
end Building;
