package config

import "time"

// Ledger says how the ledger is signed.
type Ledger struct {
	SigningKeyFile   string        `name:"signing-key-file" placeholder:"FILE" help:"The private key from 'auditsink keygen'. Without it events are hashed, and nothing is signed."`
	TrustedKeys      []string      `name:"trusted-keys" placeholder:"FILE.pub" help:"Other public keys whose signatures the sealer accepts: the old and the new one, while keys are rotated."`
	OperatorKeys     []string      `name:"operator-keys" placeholder:"FILE.pub" help:"The operators' public keys. With them, an order such as a redaction needs an operator's signature."`
	OperatorQuorum   int           `name:"operator-signatures" default:"1" enum:"1,2" help:"How many operators must sign each order: 1 or 2."`
	OperatorKeyFiles []string      `name:"operator-key-file" placeholder:"FILE" help:"Your own private key, from 'auditsink keygen FILE --name YOU'. It signs what you order."`
	Heartbeat        time.Duration `name:"checkpoint-heartbeat" default:"10s" help:"How often a checkpoint is signed while nothing is stored."`
}
