model Cellar "Starts at the temperature of the ground, remembers when, and counts how often it gets warm"
  input Real ground(unit = "K"), heating(unit = "K/s");
  output Real rise(unit = "K"), age(unit = "s"), earlier(unit = "K");
  output Boolean warm;
  output Integer spells(start = 0, fixed = true);
  parameter Real began(fixed = false);
  Real temperature(unit = "K");
initial equation
  began = time;
  temperature = ground;
equation
  assert(ground > 0, "the ground must be above absolute zero");
  assert(rise < 8, "the wine is too warm", AssertionLevel.warning);
  der(temperature) = heating;
  rise = temperature - ground;
  age = time - began;
  earlier = delay(rise, 2);
  warm = rise > 4.5;
  when warm then
    spells = pre(spells) + 1;
  end when;
end Cellar;
