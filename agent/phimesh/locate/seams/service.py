from phimesh.deploy.service import Request
from phimesh.locate.service.keeper import Keeper


def companion(request: Request) -> Keeper:
    return Keeper(request)
