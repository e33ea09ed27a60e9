model Room "Air and one wall, with assumed values"
  parameter Real Cair(unit = "J/K") = 2e6, Cwall(unit = "J/K") = 2e7;
  parameter Real inward(unit = "W/K") = 600, outward(unit = "W/K") = 150;
  parameter Real outside(unit = "K") = 275;
  input Real heat(unit = "W", min = 0, max = 8000);
  Real air(unit = "K", start = 294, fixed = true);
  Real wall(unit = "K", start = 291, fixed = true);
equation
  Cair * der(air) = heat - inward * (air - wall);
  Cwall * der(wall) = inward * (air - wall) - outward * (wall - outside);
end Room;
