from phimesh.locate.advice.adviser import SensorAdviser

ADVISER = SensorAdviser()
