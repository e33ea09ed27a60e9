model Room "Heated air inside a heavy wall"
  input Real heat(unit = "W", min = 0, max = 8000);
  output Real indoor(unit = "K");
  parameter Real airCapacity(unit = "J/K") = 2e6, wallCapacity(unit = "J/K") = 2e7;
  parameter Real inward(unit = "W/K") = 600, outward(unit = "W/K") = 150;
  parameter Real outdoor(unit = "K") = 275;
  Real air(unit = "K", start = 294, fixed = true), wall(unit = "K", start = 291, fixed = true);
equation
  airCapacity * der(air) = heat - inward * (air - wall);
  wallCapacity * der(wall) = inward * (air - wall) - outward * (wall - outdoor);
  indoor = air;
end Room;
