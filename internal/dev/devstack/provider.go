package devstack

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/coreos/go-oidc/v3/oidc"
)

var (
	//go:embed provider.mjs
	providerScript []byte
	//go:embed provider-package.json
	providerPackage []byte
	//go:embed provider-package-lock.json
	providerLock []byte
)

// Provider is a real OpenID Connect provider, oidc-provider from npm, that keeps its state in memory.
type Provider struct {
	dir, url string
	process  *Process
}

// ProviderClient is a client that the provider knows.
type ProviderClient struct {
	ID, RedirectURI string
	// Secret is empty for a public client.
	Secret string
	// API, if set, is the audience of its access tokens, which are then JWTs.
	API string
}

// ProviderUser can sign in with any password.
type ProviderUser struct {
	Groups []string `json:"groups"`
	// Seconds is how long the user's tokens last, if not ten minutes.
	Seconds int `json:"seconds"`
}

// StartProvider fetches the provider on first use, and starts it.
func StartProvider(ctx context.Context, clients []ProviderClient, users map[string]ProviderUser) (*Provider, error) {
	home, err := fetch(ctx, "npm", fmt.Sprintf("oidc-provider-%.6x", sha256.Sum256(providerLock)), "Node.js with npm (on Debian: apt-get install nodejs npm)",
		map[string][]byte{"package.json": providerPackage, "package-lock.json": providerLock},
		[]string{"npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"})
	if err != nil {
		return nil, err
	}
	ports, err := FreePorts(1)
	if err != nil {
		return nil, err
	}
	registered, api := []map[string]any{}, map[string]string{}
	for _, c := range clients {
		client := map[string]any{"client_id": c.ID, "redirect_uris": []string{c.RedirectURI}, "token_endpoint_auth_method": "none"}
		if c.Secret != "" {
			client["client_secret"], client["token_endpoint_auth_method"] = c.Secret, "client_secret_basic"
		}
		if registered = append(registered, client); c.API != "" {
			api[c.ID] = c.API
		}
	}
	settings, err := json.Marshal(map[string]any{"port": ports[0], "clients": registered, "users": users, "api": api})
	if err != nil {
		return nil, fmt.Errorf("encode the provider's settings: %w", err)
	}
	dir, err := os.MkdirTemp("", "auditsink-provider-")
	if err != nil {
		return nil, fmt.Errorf("create a directory for the provider: %w", err)
	}
	p := &Provider{dir: dir, url: "http://" + Loopback(ports[0])}
	cmd := exec.CommandContext(context.WithoutCancel(ctx), "node", "--input-type=module", "--eval", string(providerScript), string(settings))
	cmd.Dir = home
	if p.process, err = StartProcess("oidc-provider", cmd, filepath.Join(dir, "provider.log"), syscall.SIGKILL); err == nil {
		err = p.process.Await(ctx, func(ctx context.Context) error {
			_, err := oidc.NewProvider(ctx, p.url)
			return err
		})
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// URL is the issuer.
func (p *Provider) URL() string { return p.url }

// Close stops the provider.
func (p *Provider) Close() error {
	return errors.Join(p.process.Stop(syscall.SIGKILL), os.RemoveAll(p.dir))
}
