"""All else that is signed or passed on: releases, invites, records, bundles and models."""
