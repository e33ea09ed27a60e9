package Parts "A tiny library for the tests"
  type Temperature = Real(unit = "K", min = 0, start = 290, nominal = 300);

  connector Port
    Temperature T;
    flow Real Q(unit = "W");
  end Port;

  model Mass
    parameter Real C(unit = "J/K", min = 0);
    Temperature T;
    Port port;
  equation
    T = port.T;
    C * der(T) = port.Q;
  end Mass;

  model Wall
    parameter Real G(unit = "W/K");
    Port a, b;
  equation
    a.Q + b.Q = 0;
    a.Q = G * (a.T - b.T);
  end Wall;

  model Ambient
    parameter Temperature T;
    Port port;
  equation
    port.T = T;
  end Ambient;

  connector Pin
    Real v(unit = "V");
    flow Real i(unit = "A");
  end Pin;

  partial model TwoPin
    Pin p, n;
    Real v(unit = "V"), i(unit = "A");
  equation
    v = p.v - n.v;
    p.i + n.i = 0;
    i = p.i;
  end TwoPin;

  model Resistor
    extends TwoPin;
    parameter Real R = 1;
  equation
    v = R * i;
  end Resistor;

  model Capacitor
    extends TwoPin;
    parameter Real C = 1;
  equation
    i = C * der(v);
  end Capacitor;

  model Inductor
    extends TwoPin;
    parameter Real L = 1;
  equation
    v = L * der(i);
  end Inductor;

  model Source
    extends TwoPin;
    input Real level;
  equation
    v = level;
  end Source;

  model Ground
    Pin p;
  equation
    p.v = 0;
  end Ground;
end Parts;
