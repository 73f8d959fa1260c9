from phimesh.locate.page.part import SitePart

part = SitePart
