"""The tasks: what is drawn, observed, limited and charged on each plant."""

TASKS = {
    "fbc/SolarBedServo-v0": "fbc_envs.tasks.solar_bed.servo:SolarBedServo",
    "fbc/SolarBedClouds-v0": "fbc_envs.tasks.solar_bed.clouds:SolarBedClouds",
    "fbc/BoilerServo-v0": "fbc_envs.tasks.boiler.servo:BoilerServo",
    "fbc/BoilerFuelChange-v0": "fbc_envs.tasks.boiler.fuel_change:BoilerFuelChange",
    "fbc/CfbAirTrim-v0": "fbc_envs.tasks.cfb.air_trim:CfbAirTrim",
    "fbc/CfbLoadFollow-v0": "fbc_envs.tasks.cfb.load_follow:CfbLoadFollow",
    "fbc/IncineratorLinear-v0": "fbc_envs.tasks.incinerator.linear:IncineratorLinearTask",
    "fbc/Incinerator-v0": "fbc_envs.tasks.incinerator.nonlinear:IncineratorTask",
    "fbc/SolarBedField-v0": "fbc_envs.tasks.solar_bed.field:SolarBedField",
    "fbc/BoilerField-v0": "fbc_envs.tasks.boiler.field:BoilerField",
    "fbc/CfbField-v0": "fbc_envs.tasks.cfb.field:CfbField",
    "fbc/IncineratorField-v0": "fbc_envs.tasks.incinerator.field:IncineratorFieldTask",
}
