from phimesh.plants.page import PlantPage

part = PlantPage
