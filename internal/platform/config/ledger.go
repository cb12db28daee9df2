package config

import "time"

// Ledger says how the ledger is signed.
type Ledger struct {
	SigningKeyFile string        `name:"signing-key-file" placeholder:"FILE" help:"The private key from 'auditsink keygen'. Without it events are hashed, and nothing is signed."`
	TrustedKeys    []string      `name:"trusted-keys" placeholder:"FILE.pub" help:"Other public keys whose signatures the sealer accepts: the old and the new one, while keys are rotated."`
	Heartbeat      time.Duration `name:"checkpoint-heartbeat" default:"10s" help:"How often a checkpoint is signed while nothing is stored."`
}
