package Library "Models made of the IBPSA and Buildings libraries, with assumed sizes. Each has the input u and the output y"
  model Zone
    input Real u(unit="W");
    output Real y = zone.TAir;
    IBPSA.ThermalZones.ReducedOrder.RC.TwoElements zone(redeclare package Medium = IBPSA.Media.Air,
      VAir=52.5, hConExt=2.7, hConWin=2.7, gWin=1, ratioWinConRad=0.09, nExt=1, RExt={0.0033}, CExt={5.26e6}, hRad=5,
      AInt=60.5, hConInt=2.12, nInt=1, RInt={0.00067}, CInt={1.24e7}, RWin=0.0164, RExtRem=0.1265, nOrientations=2,
      AWin={7,7}, ATransparent={7,7}, AExt={3.5,8}, T_start=294.15,
      energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature out(T=275);
    Modelica.Thermal.HeatTransfer.Sources.PrescribedHeatFlow heat;
  equation
    zone.solRad = {0,0};
    heat.Q_flow = u;
    connect(heat.port, zone.intGainsConv);
    connect(out.port, zone.extWall);
    connect(out.port, zone.window);
  end Zone;

  model Radiator
    package Medium = IBPSA.Media.Water;
    input Real u(unit="kg/s");
    output Real y = room.T;
    output Real Q = -rad.Q_flow;
    IBPSA.Fluid.HeatExchangers.Radiators.RadiatorEN442_2 rad(redeclare package Medium = Medium, Q_flow_nominal=5000,
      T_a_nominal=328.15, T_b_nominal=318.15, T_start=313.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.Sources.MassFlowSource_T sou(redeclare package Medium = Medium, use_m_flow_in=true, T=328.15, nPorts=1);
    IBPSA.Fluid.Sources.Boundary_pT sin(redeclare package Medium = Medium, nPorts=1);
    Modelica.Thermal.HeatTransfer.Components.HeatCapacitor room(C=5e6, T(start=294.15, fixed=true));
    Modelica.Thermal.HeatTransfer.Components.ThermalConductor wall(G=150);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature out(T=275);
  equation
    sou.m_flow_in = u;
    connect(sou.ports[1], rad.port_a); connect(rad.port_b, sin.ports[1]);
    connect(rad.heatPortCon, room.port); connect(rad.heatPortRad, room.port);
    connect(room.port, wall.port_a); connect(wall.port_b, out.port);
  end Radiator;

  model Tank
    package Medium = IBPSA.Media.Water;
    input Real u(unit="W");
    output Real y = tank.heaPorVol[1].T;
    IBPSA.Fluid.Storage.Stratified tank(redeclare package Medium = Medium, VTan=0.3, hTan=1.5, dIns=0.05, nSeg=6,
      T_start=328.15, m_flow_nominal=0.05, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.Sources.MassFlowSource_T sou(redeclare package Medium = Medium, m_flow=0.005, T=283.15, nPorts=1);
    IBPSA.Fluid.Sources.Boundary_pT sin(redeclare package Medium = Medium, nPorts=1);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature out(T=293.15);
    Modelica.Thermal.HeatTransfer.Sources.PrescribedHeatFlow heat;
  equation
    heat.Q_flow = u;
    connect(sou.ports[1], tank.port_b); connect(tank.port_a, sin.ports[1]);
    connect(heat.port, tank.heaPorVol[4]);
    connect(out.port, tank.heaPorSid); connect(out.port, tank.heaPorTop); connect(out.port, tank.heaPorBot);
  end Tank;

  model Line
    input Real u(unit="W");
    output Real y = sqrt(load.v[1]^2 + load.v[2]^2);
    IBPSA.Electrical.AC.OnePhase.Sources.FixedVoltage grid(f=50, V=230);
    IBPSA.Electrical.AC.OnePhase.Lines.TwoPortRL line(R=0.4, L=0.5e-3);
    IBPSA.Electrical.AC.OnePhase.Loads.Inductive load(pf=0.95, V_nominal=230, mode=IBPSA.Electrical.Types.Load.VariableZ_P_input);
  equation
    load.Pow = -u;
    connect(grid.terminal, line.terminal_n); connect(line.terminal_p, load.terminal);
  end Line;

  model HeatPump
    package W = IBPSA.Media.Water;
    input Real u(min=0,max=1);
    output Real y = room.T;
    output Real P = hp.P;
    IBPSA.Fluid.HeatPumps.Carnot_y hp(redeclare package Medium1=W, redeclare package Medium2=W, P_nominal=1500, dp1_nominal=0, dp2_nominal=0,
      dTEva_nominal=-5, dTCon_nominal=10, use_eta_Carnot_nominal=true, etaCarnot_nominal=0.45, TCon_nominal=313.15, TEva_nominal=278.15,
      T1_start=303.15, T2_start=280.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.HeatExchangers.Radiators.RadiatorEN442_2 rad(redeclare package Medium=W, Q_flow_nominal=6000, T_a_nominal=318.15, T_b_nominal=308.15, T_start=303.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.Movers.FlowControlled_m_flow pump(redeclare package Medium=W, m_flow_nominal=0.14, inputType=IBPSA.Fluid.Types.InputType.Constant, use_riseTime=false, nominalValuesDefineDefaultPressureCurve=true, T_start=303.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.Sources.Boundary_pT vessel(redeclare package Medium=W, nPorts=1), sink(redeclare package Medium=W, nPorts=1);
    IBPSA.Fluid.Sources.MassFlowSource_T well(redeclare package Medium=W, m_flow=0.3, T=283.15, nPorts=1);
    Modelica.Thermal.HeatTransfer.Components.HeatCapacitor room(C=5e6, T(start=294.15, fixed=true));
    Modelica.Thermal.HeatTransfer.Components.ThermalConductor wall(G=150);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature out(T=275);
  equation
    hp.y = u;
    connect(hp.port_b1, rad.port_a); connect(rad.port_b, pump.port_a); connect(pump.port_b, hp.port_a1); connect(vessel.ports[1], pump.port_a);
    connect(well.ports[1], hp.port_a2); connect(hp.port_b2, sink.ports[1]);
    connect(rad.heatPortCon, room.port); connect(rad.heatPortRad, room.port); connect(room.port, wall.port_a); connect(wall.port_b, out.port);
  end HeatPump;

  model Pipe
    package W = IBPSA.Media.Water;
    input Real u(unit="K");
    output Real y = sen.T;
    output Real Q = 0.2*4184*(u - 313.15) "Heat to the supply, from a return at 313.15 K";
    Buildings.Fluid.FixedResistances.Pipe pipe(redeclare package Medium=W, m_flow_nominal=0.5, length=200, thicknessIns=0.03, lambdaIns=0.04, nSeg=6, T_start=333.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    IBPSA.Fluid.Sources.MassFlowSource_T sou(redeclare package Medium=W, m_flow=0.2, use_T_in=true, nPorts=1);
    IBPSA.Fluid.Sensors.TemperatureTwoPort sen(redeclare package Medium=W, m_flow_nominal=0.5, T_start=333.15);
    IBPSA.Fluid.Sources.Boundary_pT sink(redeclare package Medium=W, nPorts=1);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature soil(T=283.15);
  equation
    sou.T_in = u;
    connect(sou.ports[1], pipe.port_a); connect(pipe.port_b, sen.port_a); connect(sen.port_b, sink.ports[1]); connect(pipe.heatPort, soil.port);
  end Pipe;

  model PlugFlow
    package W = IBPSA.Media.Water;
    input Real u(unit="K");
    output Real y = pipe.port_b.h_outflow/4184 + 273.15;
    IBPSA.Fluid.FixedResistances.PlugFlowPipe pipe(redeclare package Medium=W, m_flow_nominal=0.5, length=200, dIns=0.03, kIns=0.04);
    IBPSA.Fluid.Sources.MassFlowSource_T sou(redeclare package Medium=W, m_flow=0.2, use_T_in=true, nPorts=1);
    IBPSA.Fluid.Sources.Boundary_pT sink(redeclare package Medium=W, nPorts=1);
    Modelica.Thermal.HeatTransfer.Sources.FixedTemperature soil(T=283.15);
  equation
    sou.T_in = u;
    connect(sou.ports[1], pipe.port_a); connect(pipe.port_b, sink.ports[1]); connect(pipe.heatPort, soil.port);
  end PlugFlow;

  model Weather
    input Real u(unit="W");
    output Real y = zone.TAir;
    IBPSA.BoundaryConditions.WeatherData.ReaderTMY3 wea(filNam=Modelica.Utilities.Files.loadResource("modelica://IBPSA/Resources/weatherdata/USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.mos"));
    IBPSA.BoundaryConditions.SolarIrradiation.DirectTiltedSurface dir(til=1.5707963, azi=0);
    IBPSA.BoundaryConditions.SolarIrradiation.DiffusePerez dif(til=1.5707963, azi=0);
    IBPSA.BoundaryConditions.WeatherData.Bus bus;
    IBPSA.ThermalZones.ReducedOrder.RC.TwoElements zone(redeclare package Medium = IBPSA.Media.Air,
      VAir=52.5, hConExt=2.7, hConWin=2.7, gWin=0.3, ratioWinConRad=0.09, nExt=1, RExt={0.0033}, CExt={5.26e6}, hRad=5,
      AInt=60.5, hConInt=2.12, nInt=1, RInt={0.00067}, CInt={1.24e7}, RWin=0.0164, RExtRem=0.1265, nOrientations=1,
      AWin={7}, ATransparent={7}, AExt={11.5}, T_start=294.15, energyDynamics=Modelica.Fluid.Types.Dynamics.FixedInitial);
    Modelica.Thermal.HeatTransfer.Sources.PrescribedTemperature out;
    Modelica.Thermal.HeatTransfer.Sources.PrescribedHeatFlow heat;
  equation
    connect(wea.weaBus, bus); connect(bus, dir.weaBus); connect(bus, dif.weaBus); connect(bus.TDryBul, out.T);
    zone.solRad = {dir.H + dif.H};
    heat.Q_flow = u;
    connect(heat.port, zone.intGainsConv); connect(out.port, zone.extWall); connect(out.port, zone.window);
  end Weather;

  model Battery
    input Real u(unit="W");
    output Real y = bat.SOC;
    output Real P = -grid.P.real;
    Buildings.Electrical.AC.OnePhase.Sources.Grid grid(f=50, V=230);
    Buildings.Electrical.AC.OnePhase.Lines.TwoPortRL line(R=0.2, L=0.3e-3);
    Buildings.Electrical.AC.OnePhase.Storage.Battery bat(EMax=3.6e7, SOC_start=0.5, V_nominal=230, eta_DCAC=0.95);
    Buildings.Electrical.AC.OnePhase.Loads.Resistive house(P_nominal=-1000, V_nominal=230);
  equation
    bat.P = u;
    connect(grid.terminal, line.terminal_n); connect(line.terminal_p, bat.terminal); connect(line.terminal_p, house.terminal);
  end Battery;

  model ThreePhase
    input Real u(unit="W");
    output Real y = sqrt(load.load1.v[1]^2 + load.load1.v[2]^2);
    IBPSA.Electrical.AC.ThreePhasesUnbalanced.Sources.FixedVoltage grid(f=50, V=400);
    IBPSA.Electrical.AC.ThreePhasesUnbalanced.Lines.TwoPortMatrixRL line(Z11={0.3,0.1}, Z12={0.05,0.03}, Z13={0.05,0.03}, Z22={0.3,0.1}, Z23={0.05,0.03}, Z33={0.3,0.1}, V_nominal=400);
    IBPSA.Electrical.AC.ThreePhasesUnbalanced.Loads.Inductive load(pf=0.95, V_nominal=400, mode=IBPSA.Electrical.Types.Load.VariableZ_P_input);
  equation
    load.Pow1 = -u; load.Pow2 = -2000; load.Pow3 = -500;
    connect(grid.terminal, line.terminal_n); connect(line.terminal_p, load.terminal);
  end ThreePhase;
end Library;
