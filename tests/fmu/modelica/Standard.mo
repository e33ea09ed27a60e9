model Standard "Separate systems in one model, since reading the Standard Library is slow"
  import Heat = Modelica.Thermal.HeatTransfer;
  import Modelica.Electrical.Analog;
  import Modelica.Blocks;

  Blocks.Interfaces.RealInput Q;
  Heat.Sources.PrescribedHeatFlow heater;
  Heat.Components.HeatCapacitor mass(C = 10, T(start = 300, fixed = true));
  Heat.Components.ThermalConductor conductor(G = 4);
  Heat.Components.ThermalResistor resistor(R = 0.25);
  Heat.Sources.FixedTemperature ambient(T = 280);
  Heat.Sensors.TemperatureSensor thermometer;

  Heat.Components.HeatCapacitor body(C = 100, T(start = 600, fixed = true));
  Heat.Components.BodyRadiation radiation(Gr = 0.1);
  Heat.Components.Convection convection;
  Blocks.Sources.Constant film(k = 3);

  Analog.Basic.Ground ground;
  Analog.Sources.StepVoltage step(V = 2, startTime = 0.5);
  Analog.Basic.Resistor r1(R = 2);
  Analog.Basic.Capacitor c1(C = 0.2, v(start = 0, fixed = true));
  Analog.Basic.Capacitor c2(C = 0.3);
  Analog.Sensors.VoltageSensor voltmeter;

  Analog.Sources.SineVoltage sine(V = 3, f = 0.5);
  Analog.Basic.Resistor r2(R = 2);
  Analog.Basic.Inductor coil(L = 1);
  Analog.Sensors.CurrentSensor ammeter;

  Blocks.Sources.Ramp ramp(height = 4, duration = 4);
  Blocks.Math.Gain gain(k = 2);
  Blocks.Nonlinear.Limiter limiter(uMax = 3);
  Blocks.Continuous.Integrator integrator;
  Blocks.Continuous.FirstOrder lag(k = 2, T = 1, initType = Blocks.Types.Init.SteadyState);
  Blocks.Continuous.PI pi(k = 2, T = 4);
  Blocks.Continuous.TransferFunction transfer(b = {2}, a = {1, 3, 2});
equation
  connect(Q, heater.Q_flow);
  connect(heater.port, mass.port);
  connect(mass.port, conductor.port_a);
  connect(conductor.port_b, resistor.port_a);
  connect(resistor.port_b, ambient.port);
  connect(mass.port, thermometer.port);

  connect(body.port, radiation.port_a);
  connect(radiation.port_b, ambient.port);
  connect(body.port, convection.solid);
  connect(convection.fluid, ambient.port);
  connect(film.y, convection.Gc);

  connect(step.n, ground.p);
  connect(step.p, r1.p);
  connect(r1.n, c1.p);
  connect(c1.n, ground.p);
  connect(c1.p, c2.p);
  connect(c1.n, c2.n);
  connect(c1.p, voltmeter.p);
  connect(c1.n, voltmeter.n);

  connect(sine.n, ground.p);
  connect(sine.p, r2.p);
  connect(r2.n, coil.p);
  connect(coil.n, ammeter.p);
  connect(ammeter.n, ground.p);

  connect(ramp.y, gain.u);
  connect(gain.y, limiter.u);
  connect(limiter.y, integrator.u);
  connect(film.y, lag.u);
  connect(film.y, pi.u);
  connect(film.y, transfer.u);
end Standard;
