"""Making titles of real media: encoding, mirroring and scoring."""
