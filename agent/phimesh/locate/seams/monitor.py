from phimesh.locate.observe.observer import SiteObserver

observer = SiteObserver
