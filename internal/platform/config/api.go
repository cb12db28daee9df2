package config

import (
	"errors"
	"net"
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

// OIDC names the issuer whose tokens are accepted beside auditsink's own.
type OIDC struct {
	Issuer     string `name:"oidc-issuer" placeholder:"URL" help:"Accept JWTs of this OpenID Connect issuer."`
	Audience   string `name:"oidc-audience" help:"The audience that those must name."`
	RolesClaim string `name:"oidc-roles-claim" default:"roles" help:"The claim that lists roles. Dots lead into objects: realm_access.roles."`
	RolePrefix string `name:"oidc-role-prefix" help:"What the issuer puts before viewer, auditor and admin."`
	NameClaim  string `name:"oidc-name-claim" default:"sub" help:"The claim that names the reader in the log."`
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
	f.require((a.OIDC.Issuer == "") == (a.OIDC.Audience == ""), "--oidc-issuer and --oidc-audience go together: set both")
	if a.OIDC.Issuer != "" {
		u, err := parseHTTP("oidc-issuer", a.OIDC.Issuer)
		if f.add(err); err == nil {
			local := u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
			f.require(u.Scheme == "https" || local, "--oidc-issuer must start with https://, or anyone on the way could hand out roles")
			f.require(u.User == nil, "--oidc-issuer must hold no credentials")
		}
	}
	return errors.Join(f...)
}
