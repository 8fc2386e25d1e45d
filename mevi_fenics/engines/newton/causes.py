def weigh_causes(system, draws, regions, masks, patches, rng):
    pass
