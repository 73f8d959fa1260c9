from phimesh.plants.advice import PlantAdviser

ADVISER = PlantAdviser()
