"""Responses, step figures, margins and proofs for given gains."""
