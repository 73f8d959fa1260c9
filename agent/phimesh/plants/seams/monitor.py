from phimesh.plants.observer import PlantObserver

observer = PlantObserver
