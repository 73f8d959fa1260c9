from phimesh.plants.results.applied import AppliedRecord
from phimesh.plants.results.chapter import PlantChapter

CHAPTER = PlantChapter()
part = AppliedRecord
