package rig

import (
	"bufio"
	"encoding/binary"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Proxy stands between one instance and both of its sinks, on loopback.
type Proxy struct {
	// Flags lead an instance through the proxy.
	Flags []string

	d     *Deployment
	delay atomic.Int64
	trap  atomic.Pointer[Trap]

	mu    sync.Mutex
	links map[*link]bool
}

// link is one connection through the proxy.
type link struct {
	client, server net.Conn
	// awaited is set while a trap waits for the reply to a request.
	awaited atomic.Pointer[awaited]
}

type awaited struct {
	trap    *Trap
	request []byte
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}

// NewProxy starts a proxy that passes everything on, until it is told otherwise.
func (d *Deployment) NewProxy() *Proxy {
	d.t.Helper()
	p := &Proxy{d: d, links: map[*link]bool{}}
	d.t.Cleanup(p.Cut)

	database, err := url.Parse(d.Config.DatabaseURL)
	d.Must(err)
	listener := p.listen()
	go p.serve(listener, database.Host, func() protocol { return new(postgresWire) })
	query := database.Query()
	query.Set("sslmode", "disable")
	database.Host, database.RawQuery = listener.Addr().String(), query.Encode()

	wire := &kafkaWire{}
	listeners, seeds := make([]net.Listener, len(d.Config.Brokers)), make([]string, len(d.Config.Brokers))
	for i, broker := range d.Config.Brokers {
		host, port, err := net.SplitHostPort(broker)
		d.Must(err)
		number, err := strconv.Atoi(port)
		d.Must(err)
		listeners[i] = p.listen()
		seeds[i] = listeners[i].Addr().String()
		wire.addresses = append(wire.addresses, [2][]byte{
			binary.BigEndian.AppendUint32([]byte(host), uint32(number)),
			binary.BigEndian.AppendUint32([]byte(host), uint32(listeners[i].Addr().(*net.TCPAddr).Port)),
		})
	}
	for i, broker := range d.Config.Brokers {
		go p.serve(listeners[i], broker, func() protocol { return wire })
	}
	p.Flags = []string{"--database-url=" + database.String(), "--kafka-brokers=" + strings.Join(seeds, ",")}
	return p
}

// Cut closes every open connection.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		l.close()
	}
}

// Slow delays each reply, until it is called with 0.
func (p *Proxy) Slow(delay time.Duration) { p.delay.Store(int64(delay)) }

func (p *Proxy) listen() net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	p.d.Must(err)
	p.d.t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func (p *Proxy) serve(listener net.Listener, target string, speak func() protocol) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial("tcp", target)
		if err != nil {
			_ = client.Close()
			continue
		}
		l, wire := &link{client: client, server: server}, speak()
		p.mu.Lock()
		p.links[l] = true
		p.mu.Unlock()
		go p.replies(l, wire)
		go func() {
			p.requests(l, wire)
			p.mu.Lock()
			defer p.mu.Unlock()
			delete(p.links, l)
		}()
	}
}

func (p *Proxy) requests(l *link, wire protocol) {
	defer l.close()
	for from := bufio.NewReader(l.client); ; {
		request, point, err := wire.request(from)
		if err != nil {
			return
		}
		if trap := p.trap.Load(); trap != nil && trap.Point == point && p.trap.CompareAndSwap(trap, nil) {
			if trap.Applied {
				l.awaited.Store(&awaited{trap, request})
			} else if !trap.hold() {
				return
			}
		}
		if _, err := l.server.Write(request); err != nil {
			return
		}
	}
}

func (p *Proxy) replies(l *link, wire protocol) {
	defer l.close()
	for from := bufio.NewReaderSize(l.server, 64<<10); ; {
		reply, err := wire.reply(from)
		a := l.awaited.Load()
		if err != nil {
			if a != nil {
				p.trap.Store(a.trap) // the next such request will do
			}
			return
		}
		if a != nil && wire.answers(reply, a.request) {
			if l.awaited.Store(nil); !a.trap.hold() {
				return
			}
		}
		time.Sleep(time.Duration(p.delay.Load()))
		if _, err := l.client.Write(reply); err != nil {
			return
		}
	}
}
