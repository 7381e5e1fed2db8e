package report

import (
	"bytes"
	"html/template"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"wayleave.dev/wayleave/internal/container/timeline"
	"wayleave.dev/wayleave/internal/ledger"
	"wayleave.dev/wayleave/internal/plugin/simulate"
)

// chartSteps is how many steps a load is drawn in. Each shows the peak within it.
const chartSteps = 240

var (
	blue     = color.RGBA{R: 0x2b, G: 0x6c, B: 0xb0, A: 0xff}
	paleBlue = color.RGBA{R: 0xc6, G: 0xdb, B: 0xf0, A: 0xff}
	red      = color.RGBA{R: 0xc5, G: 0x30, B: 0x30, A: 0xff}
)

type loadChart struct {
	Link *linkUse
	SVG  template.HTML
}

func chartLoads(links []*linkUse, scenario *simulate.Scenario) ([]loadChart, error) {
	links = slices.DeleteFunc(slices.Clone(links), func(l *linkUse) bool { return l.Peak == 0 })
	var instants []ledger.Instant
	for _, link := range links {
		for _, grant := range link.grants {
			instants = append(instants, grant.Window.Start)
			if grant.Window.End != ledger.Forever {
				instants = append(instants, grant.Window.End)
			}
		}
	}
	if len(instants) == 0 {
		return nil, nil
	}
	if len(scenario.Events) > 0 {
		instants = append(instants, scenario.Events[len(scenario.Events)-1].At)
	}
	first := slices.Min(instants)
	step := (slices.Max(instants)-first)/chartSteps + 1

	var charts []loadChart
	for _, link := range links {
		svg, err := chartLoad(link, first, step)
		if err != nil {
			return nil, err
		}
		charts = append(charts, loadChart{link, svg})
	}
	return charts, nil
}

func chartLoad(link *linkUse, first, step ledger.Instant) (template.HTML, error) {
	var load timeline.Timeline[ledger.Instant, ledger.Bandwidth]
	for _, grant := range link.grants {
		load.Add(grant.Window.Start, grant.Window.End, grant.Bandwidth)
	}
	points := make(plotter.XYs, chartSteps+1)
	for i := range points {
		at := first + ledger.Instant(i)*step
		points[i] = plotter.XY{X: float64(at), Y: 100 * float64(load.Peak(at, at+step)) / float64(max(1, link.Capacity))}
	}
	line, err := plotter.NewLine(points)
	if err != nil {
		return "", err
	}
	line.StepStyle, line.Color, line.FillColor = plotter.PostStep, blue, paleBlue
	capacity, err := dashed(plotter.XY{X: points[0].X, Y: 100}, plotter.XY{X: points[chartSteps].X, Y: 100})
	if err != nil {
		return "", err
	}

	p := newPlot()
	p.Add(line, capacity)
	p.Y.Min, p.Y.Label.Text = 0, "% of capacity"
	p.Y.Tick.Marker = plot.ConstantTicks{{Value: 0, Label: "0"}, {Value: 50, Label: "50"}, {Value: 100, Label: "100"}}
	format := "Jan 2 15:04"
	if step*chartSteps > 180*24*3600 {
		format = "Jan 2, 2006"
	}
	var ticks plot.ConstantTicks
	for i := 0; i <= chartSteps; i += chartSteps / 3 {
		ticks = append(ticks, plot.Tick{Value: points[i].X, Label: ledger.Instant(points[i].X).Time().Format(format)})
	}
	p.X.Tick.Marker = ticks
	return render(p, 360, 140)
}

func chartPolicies(c simulate.Comparison) (template.HTML, error) {
	var costs plotter.Values
	var names []string
	for _, result := range slices.Backward(c.Results) {
		costs, names = append(costs, float64(result.RejectedCost)), append(names, string(result.Policy))
	}
	bars, err := plotter.NewBarChart(costs, 16)
	if err != nil {
		return "", err
	}
	bars.Horizontal, bars.Color, bars.LineStyle.Width = true, blue, 0
	bound, err := dashed(plotter.XY{X: float64(c.LowerBound), Y: -0.5}, plotter.XY{X: float64(c.LowerBound), Y: float64(len(costs)) - 0.5})
	if err != nil {
		return "", err
	}
	p := newPlot()
	p.Add(bars, bound)
	p.NominalY(names...)
	p.X.Min, p.X.Max, p.X.Label.Text = 0, max(1, p.X.Max), "rejected cost (dashed: the lower bound)"
	p.X.Tick.Marker = plot.TickerFunc(func(low, high float64) []plot.Tick {
		ticks := plot.DefaultTicks{}.Ticks(low, high)
		for i := range ticks {
			ticks[i].Label = strings.TrimSuffix(ticks[i].Label, ".00") // costs are whole
		}
		return ticks
	})
	return render(p, 380, 170)
}

func dashed(from, to plotter.XY) (*plotter.Line, error) {
	line, err := plotter.NewLine(plotter.XYs{from, to})
	if err == nil {
		line.Color, line.Dashes = red, []vg.Length{4, 3}
	}
	return line, err
}

func newPlot() *plot.Plot {
	p := plot.New()
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font.Variant, axis.Tick.Label.Font.Variant = "Sans", "Sans"
		axis.Label.TextStyle.Font.Size, axis.Tick.Label.Font.Size = 9, 9
	}
	return p
}

// render returns a plot as markup. That is safe because no plot holds any user's text.
func render(p *plot.Plot, width, height vg.Length) (template.HTML, error) {
	canvas := vgsvg.New(width, height)
	p.Draw(draw.Crop(draw.New(canvas), 0, -6, 0, -4))
	var svg bytes.Buffer
	if _, err := canvas.WriteTo(&svg); err != nil {
		return "", err
	}
	_, element, _ := bytes.Cut(svg.Bytes(), []byte("<svg"))
	return template.HTML("<svg" + string(element)), nil
}
