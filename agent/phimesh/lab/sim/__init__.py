"""The engines that run one scenario in virtual time."""
