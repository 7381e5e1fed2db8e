package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-logr/logr"
	"github.com/go-logr/logr/funcr"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/controllers/decider"
	"wayleave.dev/wayleave/controllers/decider/commit"
	"wayleave.dev/wayleave/controllers/decider/fence"
	"wayleave.dev/wayleave/internal/engine"
	"wayleave.dev/wayleave/internal/ledger"
)

// Process is a controller that believes it leads. It does for its decider what package
// leader does in the product.
type Process struct {
	// Health, Usage and Quotas are the latest that its decider has reported.
	Health decider.Health
	Usage  map[ledger.LinkName]decider.Usage
	Quotas map[string]decider.QuotaUsage // by namespace
	// Writes counts the status writes that it has sent.
	Writes int

	world   *World
	name    string
	decider *decider.Decider
	fence   lease
	links   watch[*v1alpha1.Link]
	quotas  watch[*v1alpha1.ReservationQuota]
	objects watch[*v1alpha1.PathReservation]
	// planned is how much of the history it had seen when it last had nothing to do.
	planned int
	// began is the length of the history when it took over.
	began int

	dead bool
	// thawed holds what is to happen when it is no longer frozen.
	frozen bool
	thawed []func()
	// step is its next step, as a key of the world's agenda.
	step func()
}

// watch is a position in the log of one kind.
type watch[Object metav1.Object] struct {
	delivered, drained int
	onItsWay           bool
}

// drain returns the last news of each object that has changed, as a feed does.
func (w *watch[Object]) drain(log []change[Object], now time.Time) (news []decider.Event[Object]) {
	index := map[types.UID]int{}
	for _, c := range log[w.drained:w.delivered] {
		s := decider.Event[Object]{Object: c.object, Deleted: c.deleted, Seen: now}
		if i, known := index[s.Object.GetUID()]; known {
			news[i] = s
		} else {
			index[s.Object.GetUID()], news = len(news), append(news, s)
		}
	}
	w.drained = w.delivered
	return news
}

// firstUnseen returns the position in the history of the first change not drained, if that is
// before some other position.
func (w *watch[Object]) firstUnseen(log []change[Object], other int) int {
	if w.drained < len(log) {
		return min(other, log[w.drained].position)
	}
	return other
}

// follow has the watch bring the process up to a length of the log.
func (w *watch[Object]) follow(p *Process, length func() int) {
	if target := length(); !w.onItsWay && target > w.delivered {
		w.onItsWay = true
		p.world.After(time.Millisecond+p.world.upTo(p.world.Weather.WatchLag), p.whenAwake(func() {
			w.delivered, w.onItsWay = max(w.delivered, target), false
			w.follow(p, length)
		}))
	}
}

// Start starts a process, which seizes the fence at once, whoever else may be running.
func (w *World) Start() *Process {
	p := &Process{
		world: w, name: fmt.Sprint("leader", w.fence.version), Usage: map[ledger.LinkName]decider.Usage{}, Quotas: map[string]decider.QuotaUsage{},
	}
	p.step = p.whenAwake(nil)
	w.processes = append(w.processes, p)
	w.writeFence(lease{holder: p, version: w.fence.version, intents: w.fence.intents})
	p.fence = w.fence
	w.trace(func() string { return p.name + " seizes the fence: " + p.fence.intents })

	w.After(w.latency(), p.whenAwake(func() {
		log := logr.Discard()
		if w.Trace != nil {
			log = funcr.New(func(_, line string) { w.trace(func() string { return p.name + " " + line }) }, funcr.Options{Verbosity: 1})
		}
		p.links.delivered, p.quotas.delivered, p.objects.delivered = len(w.linkLog), len(w.quotaLog), len(w.log)
		p.planned, p.began = len(w.History), len(w.History)
		news := p.news()
		news.Reservations = slices.DeleteFunc(news.Reservations, func(s decider.Event[*v1alpha1.PathReservation]) bool { return s.Deleted })
		p.decider = decider.New(decider.Config{
			Engine: engine.Config{Policy: w.Policy, Seed: w.random.Uint64(), RejectedMemory: RejectedMemory, RequireQuota: w.RequireQuota},
			Clock:  tickingClock{w}, Log: log, Secret: []byte("the fence's UID"),
		}, fence.Parse(p.fence.intents), news)
	}))
	return p
}

// Kill ends the process. What it has sent is still on its way.
func (p *Process) Kill() {
	p.world.trace(func() string { return p.name + " ends" })
	p.dead = true
	p.world.processes = slices.DeleteFunc(p.world.processes, func(other *Process) bool { return other == p })
}

// Freeze stops the process for a while, which it does not notice.
func (p *Process) Freeze(duration time.Duration) {
	p.frozen = true
	p.world.After(duration, func() {
		pending := p.thawed
		p.frozen, p.thawed = false, nil
		for _, happen := range pending {
			happen()
		}
	})
}

// whenAwake wraps something that happens to the process, and has it step afterwards.
func (p *Process) whenAwake(happen func()) func() {
	var wrapped func()
	wrapped = func() {
		switch {
		case p.dead:
		case p.frozen:
			p.thawed = append(p.thawed, wrapped)
		case happen == nil:
			p.takeStep()
		default:
			happen()
			p.world.agenda.Set(&p.step, p.world.elapsed)
		}
	}
	return wrapped
}

func (w *World) notify() {
	for _, p := range w.processes {
		if p.decider != nil {
			p.links.follow(p, func() int { return len(w.linkLog) })
			p.quotas.follow(p, func() int { return len(w.quotaLog) })
			p.objects.follow(p, func() int { return len(w.log) })
		}
	}
}

func (p *Process) news() decider.Events {
	w := p.world
	return decider.Events{
		Links: p.links.drain(w.linkLog, w.Now()), Quotas: p.quotas.drain(w.quotaLog, w.Now()), Reservations: p.objects.drain(w.log, w.Now()),
	}
}

func (p *Process) takeStep() {
	w := p.world
	p.decider.Observe(p.news())
	if p.Health.Backlog == 0 {
		p.planned = p.links.firstUnseen(w.linkLog, p.quotas.firstUnseen(w.quotaLog, p.objects.firstUnseen(w.log, len(w.History))))
	}
	out := p.decider.Step()
	if out.Declare != nil {
		p.declare(out.Declare)
	}
	for _, write := range out.Writes {
		p.write(write)
	}
	for _, usage := range out.Usage {
		p.Usage[usage.Name] = usage
	}
	for _, usage := range out.Quotas {
		p.Quotas[usage.Key.Namespace] = usage
	}
	p.Health, w.gaveUp = out.Health, w.gaveUp || out.Health.Unwritable > 0
	w.agenda.Set(&p.step, out.WakeAt.Sub(epoch))
}

func (p *Process) declare(intents fence.Intents) {
	w, update := p.world, lease{holder: p, version: p.fence.version, intents: intents.String()}
	w.send(w.newRequest(), func() commit.Outcome {
		if !w.writeFence(update) {
			return commit.Conflict
		}
		return commit.Stored
	}, func(outcome commit.Outcome) {
		p.whenAwake(func() {
			switch {
			case outcome == commit.Stored:
				p.fence.version++
			case outcome == commit.Conflict && w.fence.holder != p:
				p.Kill()
			case outcome == commit.Conflict:
				p.fence = w.fence
			}
			p.decider.Declared(outcome == commit.Stored)
		})()
	})
}

func (p *Process) write(write commit.Write) {
	w, knew := p.world, knowledge{links: p.links.drained, quotas: p.quotas.drained, began: p.began, planned: p.planned}
	p.Writes++
	request := w.newRequest()
	if request.Write = write; w.obstructions[write.Reservation.UID] == Hanging {
		request.Fate = Hung
	}
	if w.Intercept != nil {
		w.Intercept(request)
	}
	w.trace(func() string {
		return fmt.Sprintf("  %s sends %s v%s %s %s fence=%q condition=%d fate=%d", p.name, write.Reservation.Name,
			write.Reservation.ResourceVersion, write.Status.Phase, write.Status.Reason, write.Status.Fence, write.Condition, request.Fate)
	})
	var version *v1alpha1.PathReservation
	w.send(request, func() (outcome commit.Outcome) {
		outcome, version = w.writeStatus(write, knew)
		return outcome
	}, func(outcome commit.Outcome) {
		p.whenAwake(func() { p.decider.Written(write, outcome, version) })()
	})
}
