package main

import (
	"os"
	"os/user"
	"strconv"

	"github.com/auditsink/auditsink/internal/event"
)

// operatorFlag belongs to every command whose act becomes an audit event.
type operatorFlag struct {
	Operator string `env:"AUDITSINK_OPERATOR" placeholder:"NAME" help:"Who is recorded as doing this. Your login name if unset."`
}

func (f operatorFlag) actor() event.Actor {
	if f.Operator != "" {
		return event.Operator(f.Operator)
	}
	if current, err := user.Current(); err == nil {
		return event.Operator(current.Username)
	}
	return event.Operator("uid " + strconv.Itoa(os.Getuid()))
}
