package nodes_test

import (
	"image/color"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// chart is the rates of some flows over time, in named phases.
type chart struct {
	lines   []string
	points  [3]plotter.XYs
	phases  plotter.XYLabels
	seconds float64
}

const chartTop = 118

func (c *chart) begin(phase string) {
	c.phases.XYs, c.phases.Labels = append(c.phases.XYs, plotter.XY{X: c.seconds + 0.3, Y: chartTop - 8}), append(c.phases.Labels, phase)
}

func (c *chart) add(step time.Duration, rates []float64) {
	c.seconds += step.Seconds()
	for i, rate := range rates {
		c.points[i] = append(c.points[i], plotter.XY{X: c.seconds, Y: rate})
	}
}

func (c *chart) save(path string) error {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = "Seconds", "Mbit/s, on a 100M line"
	for _, start := range c.phases.XYs[1:] {
		divider := &plotter.Line{XYs: plotter.XYs{{X: start.X - 0.3}, {X: start.X - 0.3, Y: chartTop}}}
		divider.LineStyle = draw.LineStyle{Color: color.Gray{Y: 0xcc}, Width: vg.Points(1)}
		p.Add(divider)
	}
	colors := []color.Color{color.RGBA{R: 0x2b, G: 0x6c, B: 0xb0, A: 0xff}, color.RGBA{R: 0xdd, G: 0x6b, B: 0x20, A: 0xff}, color.Gray{Y: 0x80}}
	for i, name := range c.lines {
		line := &plotter.Line{XYs: c.points[i], LineStyle: draw.LineStyle{Color: colors[i], Width: vg.Points(2)}}
		p.Add(line)
		p.Legend.Add(name, line)
	}
	labels, err := plotter.NewLabels(c.phases)
	if err != nil {
		return err
	}
	p.Add(labels)
	p.X.Min, p.Y.Min, p.Y.Max, p.Legend.YOffs = 0, 0, chartTop, vg.Points(115)
	return p.Save(vg.Points(640), vg.Points(240), path)
}
