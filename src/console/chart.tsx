import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import 'uplot/dist/uPlot.min.css';
import { number } from './format.ts';

const HEIGHT = 220;
const darkScheme = matchMedia('(prefers-color-scheme: dark)');

export interface Point {
  readonly start: string;
  readonly admitted: number;
  readonly refused: number;
}

/** Admitted and refused requests over time, as pairs of bars. The totals above it say the same in words. */
export function TrafficChart({ points }: { points: readonly Point[] }): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);
  const [dark, setDark] = useState(darkScheme.matches);

  useEffect(() => {
    const element = holder.current as HTMLDivElement;
    const chart = new uPlot(optionsFor(element), [[], [], []], element);
    const resizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }));
    const follow = (): void => setDark(darkScheme.matches);
    plot.current = chart;
    resizes.observe(element);
    darkScheme.addEventListener('change', follow);
    return () => {
      darkScheme.removeEventListener('change', follow);
      resizes.disconnect();
      chart.destroy();
    };
  }, [dark]);

  useEffect(() => {
    plot.current?.setData([
      points.map(({ start }) => Date.parse(start) / 1000),
      points.map(({ admitted }) => admitted),
      points.map(({ refused }) => refused),
    ]);
  }, [points, dark]);

  const total = (field: 'admitted' | 'refused'): number =>
    points.reduce((sum, point) => sum + point[field], 0);
  const share = total('refused') / (total('admitted') + total('refused') || 1);
  return (
    <>
      <dl class="totals">
        <div>
          <dt>Admitted</dt>
          <dd>{number(total('admitted'))}</dd>
        </div>
        <div>
          <dt>Refused</dt>
          <dd>{number(total('refused'))}</dd>
        </div>
        <div>
          <dt>Share refused</dt>
          <dd>{number(100 * share)}%</dd>
        </div>
      </dl>
      <div ref={holder} class="chart" role="img" aria-label="Admitted and refused requests over time" />
    </>
  );
}

function optionsFor(element: HTMLElement): uPlot.Options {
  const colour = (name: string): string => getComputedStyle(element).getPropertyValue(`--${name}`);
  const axis = {
    stroke: colour('muted'),
    grid: { stroke: colour('line'), width: 1 },
    ticks: { show: false },
  };
  const bars = (label: string, name: string, align: -1 | 1): uPlot.Series => ({
    label,
    stroke: colour(name),
    fill: colour(name),
    width: 0,
    points: { show: false },
    paths: uPlot.paths.bars?.({ align, size: [0.42, 24] }),
  });
  return {
    width: element.clientWidth,
    height: HEIGHT,
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      // Half a step more at each end, or the outer bars would be cut in two.
      x: {
        range: ({ data: [times] }, min, max) => [
          min - ((times[1] ?? min) - min) / 2,
          max + ((times[1] ?? min) - min) / 2,
        ],
      },
      y: { range: (_, _min, max) => [0, Math.max(5, max * 1.1)] },
    },
    axes: [
      { ...axis, grid: { show: false }, space: 70 },
      {
        ...axis,
        incrs: [1, 10, 100, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8].flatMap((unit) => [unit, 2 * unit, 5 * unit]),
        values: (_, ticks) => ticks.map((tick) => tick.toLocaleString(undefined, { notation: 'compact' })),
      },
    ],
    series: [{}, bars('Admitted', 'admitted', -1), bars('Refused', 'refused', 1)],
  };
}
