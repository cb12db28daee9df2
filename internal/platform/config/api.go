package config

import (
	"errors"
	"time"
)

// API bounds the readers, and says how they connect and log in.
type API struct {
	Connections   int32         `name:"api-connections" default:"4" help:"Postgres connections for readers' queries. Two more check tokens and record reads."`
	QueryTimeout  time.Duration `name:"api-query-timeout" default:"10s" help:"How long one of a reader's statements may run."`
	Exports       int32         `name:"api-exports" default:"2" help:"Exports at a time. Each holds one of the connections."`
	ExportTimeout time.Duration `name:"api-export-timeout" default:"1h" help:"How long a whole export may take."`
	WriteTimeout  time.Duration `name:"api-write-timeout" default:"30s" help:"How long a client may leave an answer unread."`
	Rate          float64       `name:"api-rate" default:"50" help:"Requests a second for each token, on each instance."`
	Burst         int           `name:"api-burst" default:"200" help:"Requests that a token may make at once."`
	CertFile      string        `name:"http-cert-file" placeholder:"FILE" help:"Serve HTTPS with this certificate chain, in PEM. It is read again when it changes."`
	KeyFile       string        `name:"http-key-file" placeholder:"FILE" help:"The certificate's key, in PEM."`

	OIDC OIDC `embed:""`
}

func (s *Settings) completeAPI() error {
	a := s.API
	var f problemList
	f.require(a.Exports > 0, "--api-exports must be above 0")
	f.require(a.Connections > a.Exports, "--api-connections must be above --api-exports, or exports could keep searches out")
	f.require(a.QueryTimeout >= time.Millisecond, "--api-query-timeout must be at least 1ms")
	f.require(a.ExportTimeout > 0, "--api-export-timeout must be above 0")
	f.require(a.WriteTimeout > 0, "--api-write-timeout must be above 0")
	f.require(a.Rate > 0, "--api-rate must be above 0")
	f.require(a.Burst > 0, "--api-burst must be above 0")
	f.checkPair("http", TLSFiles{CertFile: a.CertFile, KeyFile: a.KeyFile})
	f.completeOIDC(&s.API.OIDC)
	return errors.Join(f...)
}
