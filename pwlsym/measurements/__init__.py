"""Plants from files of measurements: steady-state tables and logged step tests."""
