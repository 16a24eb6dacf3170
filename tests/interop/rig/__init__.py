"""The real programs that the tests run against, each on loopback and in a scratch folder."""
