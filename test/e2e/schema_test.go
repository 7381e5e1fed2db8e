package e2e_test

import (
	"fmt"
	"strings"
	"testing"

	"wayleave.dev/wayleave/api/v1alpha1"
	"wayleave.dev/wayleave/test/cluster"
	. "wayleave.dev/wayleave/test/harness"
)

func apply(e *Env, kind, name, spec string) (string, error) {
	manifest := fmt.Sprintf("{apiVersion: wayleave.dev/v1alpha1, kind: %s, metadata: {name: %s}, spec: {%s}}", kind, name, spec)
	return e.Kubectl(e.T.Context(), "---\n"+manifest, "apply", "-f", "-")
}

func TestSchemaHoldsWithNoWebhook(t *testing.T) {
	t.Parallel()
	e := Installed(t)
	e.Must(e.RemoveWebhook(t.Context()))
	e.StartLeader(cluster.PodOptions{Args: []string{"--webhook-bind-address=0"}})
	e.Links("1P", "l")

	e.Run("refused", func(e *Env) {
		const unit, size = "such as 100M or 10G", "from 1k to 1P"
		for bandwidth, want := range map[string]string{
			"100m": "did you mean 100M?", "10Gbps": unit, "10g": unit, `"1e1.5"`: unit, `"1e999999999"`: unit, `""`: unit, `"1G\n"`: unit,
			"0": size, `"0"`: size, "-5": size, "-1G": size, "999": size, "1.1P": size, "1000000000000001": size, `"9e99"`: size, "8191Pi": size,
			"1.5": "", "1e30": "", "true": "", `"111111111111111111111111111111111111"`: "",
		} {
			_, err := apply(e, "PathReservation", "bad", "path: [l], bandwidth: "+bandwidth)
			e.Refused(err, "spec.bandwidth", want)
		}
		for spec, want := range map[string]string{
			"path: []":                                        "at least one Link",
			"path: [l, m, l]":                                 "twice",
			"path: [Not_A_Name]":                              "spec.path[0]",
			"cost: 2":                                         "either path, or both from and to",
			"path: [l], from: a, to: b":                       "either path, or both from and to",
			"from: a, to: a":                                  "different",
			"path: [l], cost: 0":                              "spec.cost",
			"path: [l], cost: 1000000001":                     "less than or equal to 1000000000",
			"path: [l], preemptionPolicy: never":              `"Never"`,
			`path: [l], endTime: "tomorrow"`:                  "spec.endTime",
			`path: [l], endTime: "2040-01-01t00:00:00z"`:      "spec.endTime",
			`path: [l], endTime: "2040-01-01T00:00:00+99:00"`: "spec.endTime",
			`path: [l], endTime: "2040-01-01T00:00:00ZT"`:     "spec.endTime",
			`path: [l], startTime: "0001-01-01T00:00:00Z"`:    "spec.startTime",
			`path: [l], startTime: "2040-01-01T02:00:00+01:00", endTime: "2040-01-01T01:00:00Z"`: "after startTime",
		} {
			_, err := apply(e, "PathReservation", "bad", "bandwidth: 1G, "+spec)
			e.Refused(err, want)
		}
		for spec, want := range map[string]string{
			"capacity: 100m": "did you mean 100M?", "capacity: -1": "from 0 to 1P", "capacity: 2P": "from 0 to 1P", "capacity: 1G, from: a": "both from and to",
		} {
			_, err := apply(e, "Link", "bad", spec)
			e.Refused(err, want)
		}
		const shaped = "capacity: 190M, shaping: {nodeSelector: {a: b}, interface: wan, lineRate: 200M, peers: [10.0.0.0/8, 'fd00::/8']}"
		for _, tc := range []struct{ old, with, want string }{
			{"interface: wan", "dscp: 64", "spec.shaping.dscp"}, {"interface: wan", "exceptPeers: [10.0.0.0]", "range of addresses"},
			{"peers: [10.0.0.0/8, 'fd00::/8']", "mode: Shared", "is required when mode is Shared"}, {"interface: wan", "mode: Both", "spec.shaping.mode"},
			{"interface: wan", "direction: In, dscp: 34", "cannot be set when direction is In"},
			{"190M", "190000001", "95% of shaping.lineRate"}, {"190M", `"1e999999999"`, "spec.capacity"},
			{"200M", "200m", "did you mean 200M?"}, {"200M", "200Mbps", unit}, {"200M", `"1e999999999"`, "lineRate"}, {"200M", "2T", "from 100k to 1T"},
			{"{a: b}", "{}", "nodeSelector"}, {"wan", `"wan; drop"`, "interface"}, {"wan", "sixteen-letters0", "interface"},
			{"10.0.0.0/8", "10.0.0.1", "such as 10.99.0.0/16"}, {"10.0.0.0/8", "'::ffff:10.0.0.0/104'", "peers[0]"}, {"10.0.0.0/8", "010.0.0.0/8", "peers[0]"},
		} {
			_, err := apply(e, "Link", "bad", strings.Replace(shaped, tc.old, tc.with, 1))
			e.Refused(err, tc.want)
		}
		_, err := apply(e, "Link", "shaped", shaped)
		e.Must(err)
		e.Do("wait link/shaped --for=jsonpath={.status.conditions[?(@.type==\"Shaped\")].reason}=ShapingDisabled")
	})

	e.Run("accepted, and left as written", func(e *Env) {
		for i, tc := range []struct{ written, read, granted string }{
			{"1.5G", "1.5G", "1500M"}, {"1000M", "1000M", "1G"}, {"1000", "1000", "1k"}, {"1Gi", "1Gi", "1073741824"},
			{`"1e9"`, "1e9", "1G"}, {`"0001.00000000000000000000001k"`, "0001.00000000000000000000001k", "1001"},
		} {
			name := fmt.Sprint("good", i)
			_, err := apply(e, "PathReservation", name, `path: [l], endTime: "2040-01-01T05:30:00.5+05:30", bandwidth: `+tc.written)
			e.Must(err)
			e.Await(Ask(name, "1", 1), v1alpha1.ReasonFits)
			got := e.Do("get pres " + name + " -o jsonpath={.metadata.generation},{.spec.bandwidth},{.spec.endTime},{.spec.cost},{.status.grant.bandwidth},{.status.grant.endTime}")
			if want := "1," + tc.read + ",2040-01-01T05:30:00.5+05:30,1," + tc.granted + ",2040-01-01T00:00:00Z"; got != want {
				e.T.Errorf("got %s, want %s", got, want)
			}
		}
	})

	e.Run("ownership of fields is left alone", func(e *Env) {
		const manifest = "---\n{apiVersion: wayleave.dev/v1alpha1, kind: PathReservation, metadata: {name: owned, labels: {%s}}, spec: {path: [l], bandwidth: 1G%s}}"
		_, err := e.Kubectl(e.T.Context(), fmt.Sprintf(manifest, "a: b", ", cost: 7"), "apply", "--server-side", "-f", "-")
		e.Must(err)
		owned := e.Await(Ask("owned", "1", 1), v1alpha1.ReasonFits)
		_, err = e.Kubectl(e.T.Context(), fmt.Sprintf(manifest, "", ""), "apply", "--server-side", "-f", "-")
		e.Must(err)
		if e.Await(owned, v1alpha1.ReasonResized); len(owned.Labels) > 0 || owned.Spec.Cost != 1 {
			e.T.Errorf("what the second apply left out was not removed: %v, cost %d", owned.Labels, owned.Spec.Cost)
		}
	})

	e.Run("what the webhook would deny is rejected", func(e *Env) {
		e.Links("1G", "a--b", "c--d")
		e.Decide(Ask("wide", "2G", 1, "a--b"), v1alpha1.ReasonInsufficientCapacity)
		e.Decide(Ask("gap", "1G", 1, "a--b", "c--d"), v1alpha1.ReasonInvalidPath)
		_, err := apply(e, "PathReservation", "over", `path: [l], bandwidth: 1000M, endTime: "2001-01-01T01:00:00.5+01:00"`)
		e.Must(err)
		over := e.Await(Ask("over", "1", 1), v1alpha1.ReasonWindowPassed)

		e.Refused(e.Patch(over, `{"spec":{"endTime":"2040-01-01T00:00:00Z"}}`), "recreate it")
		e.Refused(e.Try(`patch pres over --subresource=status --type=merge -p {"status":{"phase":"Pending"}}`), "final")
		// A typed client respells the quantity and the time, which is no edit.
		over.Labels = map[string]string{"a": "b"}
		e.Must(e.Client.Update(e.T.Context(), over))
	})

	e.Run("immutable fields", func(e *Env) {
		const fixed, either = "only bandwidth, cost, startTime, endTime and duration", "either path, or both from and to"
		_, err := apply(e, "PathReservation", "routed", "from: m, to: o, bandwidth: 1G")
		e.Must(err)
		for _, tc := range []struct{ name, spec, want string }{
			{"good0", `"path":["a--b"]`, fixed}, {"good0", `"path":["l","l"]`, fixed}, {"good0", `"path":null`, either},
			{"good0", `"path":null,"from":"a","to":"b"`, fixed}, {"good0", `"to":"b"`, either},
			{"good0", `"preemptionPolicy":"Never"`, fixed}, {"good0", `"bidirectional":true`, fixed}, {"good0", `"guaranteed":true`, fixed},
			{"routed", `"from":"z"`, fixed}, {"routed", `"to":"z"`, fixed}, {"routed", `"to":null`, either}, {"routed", `"path":["l"]`, either},
			{"routed", `"path":["l"],"from":null,"to":null`, fixed}, {"routed", `"linkSelector":{"matchLabels":{"a":"b"}}`, fixed},
		} {
			e.Refused(e.Patch(Ask(tc.name, "1", 1), `{"spec":{`+tc.spec+`}}`), tc.want)
		}
		e.Must(e.Patch(Ask("good0", "1", 1), `{"spec":{"bidirectional":false,"guaranteed":false,"preemptionPolicy":null}}`))
		e.Refused(e.Patch(cluster.Link("a--b", "1"), `{"spec":{"to":"z"}}`), "cannot be changed")
	})

	e.Run("documented", func(e *Env) {
		e.Says(e.Do("explain pres.spec.cost"), "what going without this bandwidth would cost you")
		e.Says(e.Do("get pres,lnk"), "PHASE", "REASON", "AVAILABLE")
	})
}
