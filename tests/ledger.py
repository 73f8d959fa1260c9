"""A ledger of φ, kept from the wire, that audits every node under robust mixing."""

from collections import defaultdict
from dataclasses import dataclass
from unittest import mock

import numpy as np

from phimesh.engine.core.robust import RobustMixer
from phimesh.engine.core.sums import EPOCH_MESSAGES


@dataclass
class Account:
    """One life of one node."""

    phi: float = 1.0


class Ledger:
    """A node's φ is 1 + what leaked in + what it took + what it took back − what it gave.

    No share is taken twice, even by two lives of a node. A receiver that has been there from the
    start leaves none behind, unless `forfeits` says that links come and go.
    """

    def __init__(self, built, liars=(), forfeits=False):
        self.built, self.liars, self.forfeits = built, set(liars), forfeits
        self.latest = {}
        self.accounts = defaultdict(Account)
        self.first_lives = {}
        self.offered, self.taken = defaultdict(float), defaultdict(float)

    def auditing(self):
        give, share_in, mix = RobustMixer.give, RobustMixer.share_in, RobustMixer.mix

        def audited_give(mixer, value, message):
            give(mixer, value, message)
            self.gave(mixer, message)

        def audited_share(mixer, sender, message, t):
            share = share_in(mixer, sender, message, t)
            self.took(mixer, sender, message, 0.0 if share is None else share[0])
            return share

        def audited_mix(mixer, t):
            returning, value = mixer._returning, mix(mixer, t)
            self.mixed(mixer, returning)
            return value

        return mock.patch.multiple(
            RobustMixer, give=audited_give, share_in=audited_share, mix=audited_mix
        )

    def gave(self, mixer, message):
        assert np.isfinite(message.x).all() and message.phi > 0
        network, account = mixer._health.network, self.accounts[mixer]
        self.latest[mixer._name] = message
        self.first_lives.setdefault(mixer._name, mixer)
        for receiver in network.out_neighbours(mixer._name, message.round):
            stream = self.stream(message, network.period, receiver)
            total = message.totals.given_to(receiver)[0]
            account.phi -= total - self.offered[stream]
            self.offered[stream] = total

    @staticmethod
    def stream(message, period, receiver):
        epoch = (message.count - 1) // EPOCH_MESSAGES
        return message.incarnation, message.generation, message.round % period, receiver, epoch

    def took(self, mixer, sender, message, phi):
        self.accounts[mixer].phi += phi
        if sender in self.liars:
            return
        name = mixer._name
        stream = self.stream(message, mixer._health.network.period, name)
        self.taken[stream] += phi
        if message.count > EPOCH_MESSAGES:
            return
        offered = message.totals.given_to(name)[0]
        assert self.taken[stream] <= offered + 1e-7, f"node {name} took φ of node {sender} twice"
        if self.first_lives.get(name) is mixer and not self.forfeits:
            recalled = (message.recalled or {}).get(name, 0.0)
            assert self.taken[stream] + recalled >= offered - 1e-7, (
                f"node {name} left φ of node {sender} behind"
            )

    def mixed(self, mixer, taken_back):
        account, leak = self.accounts[mixer], self.built.config.mixing.leak
        after = mixer.phi - taken_back
        account.phi += after - (after - leak) / (1 - leak) + taken_back
        held = mixer.phi + sum(share[0] for share in mixer._early.values())
        assert abs(held - account.phi) < 1e-6, f"node {mixer._name}: φ is not accounted for"
