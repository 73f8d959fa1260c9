from phimesh.locate.site.speaker import PRESENCE_SECONDS

__all__ = ["PRESENCE_SECONDS"]
