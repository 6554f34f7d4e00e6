"""The tasks: what is drawn, observed, limited and charged on each plant."""

TASKS = {
    "fbc/SolarBedServo-v0": "fbc_envs.tasks.solar_bed_servo:SolarBedServo",
    "fbc/SolarBedClouds-v0": "fbc_envs.tasks.solar_bed_clouds:SolarBedClouds",
    "fbc/BoilerServo-v0": "fbc_envs.tasks.boiler_servo:BoilerServo",
    "fbc/BoilerFuelChange-v0": "fbc_envs.tasks.boiler_fuel_change:BoilerFuelChange",
    "fbc/CfbAirTrim-v0": "fbc_envs.tasks.cfb_air_trim:CfbAirTrim",
    "fbc/CfbLoadFollow-v0": "fbc_envs.tasks.cfb_load_follow:CfbLoadFollow",
    "fbc/IncineratorLinear-v0": "fbc_envs.tasks.incinerator_linear:IncineratorLinearTask",
    "fbc/Incinerator-v0": "fbc_envs.tasks.incinerator:IncineratorTask",
    "fbc/SolarBedField-v0": "fbc_envs.tasks.solar_bed_field:SolarBedField",
    "fbc/BoilerField-v0": "fbc_envs.tasks.boiler_field:BoilerField",
    "fbc/CfbField-v0": "fbc_envs.tasks.cfb_field:CfbField",
    "fbc/IncineratorField-v0": "fbc_envs.tasks.incinerator_field:IncineratorFieldTask",
}
