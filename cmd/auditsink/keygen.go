package main

import (
	"fmt"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/internal/rules/protect"
)

type keygenCmd struct {
	File string `arg:"" help:"Where the private key goes. An existing file is never overwritten."`
	Name string `default:"auditsink" help:"The key's name, which stands in each signature. An operator's key has the operator's name."`

	Field    bool `xor:"kind" help:"Make a key that encrypts fields, for --field-keys."`
	Producer bool `xor:"kind" help:"Make a key with which a service signs its commands, in PEM."`
}

func (c *keygenCmd) Run() error {
	if c.Field || c.Producer {
		generate, advice := protect.GenerateKey, "Back it up: without it, what it encrypts is lost."
		if c.Producer {
			generate, advice = origin.GenerateKey, "Give that to the service, and list "+c.File+".pub in the producers file."
		}
		id, err := generate(c.File)
		if err == nil {
			fmt.Printf("Wrote key %s to %s. %s\n", id, c.File, advice)
		}
		return err
	}
	public, err := ledger.GenerateKey(c.File, c.Name)
	if err != nil {
		return err
	}
	fmt.Printf("Wrote the private key to %s. Keep it from whoever runs the database.\nGive auditors %[1]s.pub: %s\n", c.File, public)
	return nil
}
