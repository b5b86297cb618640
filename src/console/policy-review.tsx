import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { type ApiFailure, useApi } from './api.ts';
import { Dialog } from './dialog.tsx';
import { number } from './format.ts';
import type { PolicyChange, PolicyState } from './shapes.ts';
import { TextDifference } from './text-difference.tsx';
import { BeforeAndAfter, Table } from './widgets.tsx';

const MAX_CHANGES_SHOWN = 200;

export interface Proposal {
  readonly title: string;
  readonly action: string;
  /** The call that makes the change. */
  readonly line: string;
  readonly text?: string;
  /** The policy that it is meant to replace. If another is in force by then, the call fails with 412. */
  readonly base: Pick<PolicyState, 'text' | 'etag'>;
}

interface Outcomes {
  onSaved(result: PolicyChange): void;
  /** The dry run failed, or the policy changed before the real one. */
  onRefused(failure: ApiFailure, proposal: Proposal): void;
}

/** Every change of policy is tried as a dry run, and shown, before it is made. */
export function useReview({ onSaved, onRefused }: Outcomes): {
  propose(proposal: Proposal): void;
  review: VNode | undefined;
} {
  const api = useApi();
  const [shown, setShown] = useState<Proposal & { tried: PolicyChange }>();
  const isTrying = useRef(false);
  const send = ({ line, text, base }: Proposal, query = ''): Promise<PolicyChange> =>
    api(`${line}${query}`, text, { 'if-match': base.etag });

  async function propose(proposal: Proposal): Promise<void> {
    if (isTrying.current) return;
    isTrying.current = true;
    await send(proposal, '?dry_run=true').then(
      (tried) => setShown({ ...proposal, tried }),
      (failure: ApiFailure) => onRefused(failure, proposal),
    );
    isTrying.current = false;
  }

  const save = (proposal: Proposal): Promise<void> =>
    send(proposal).then(onSaved, (failure: ApiFailure) => {
      if (failure.status !== 412) throw failure;
      onRefused(failure, proposal);
    });

  const review = shown && (
    <Dialog
      title={shown.title}
      action={shown.action}
      wide
      onSubmit={() => save(shown)}
      onClose={() => setShown(undefined)}
    >
      <Effects before={shown.base.text} tried={shown.tried} />
    </Dialog>
  );
  return { propose, review };
}

function Effects({
  before,
  tried: { changes, fresh_counters = [], warnings, text },
}: {
  before: string;
  tried: PolicyChange;
}): VNode {
  return (
    <>
      <p>
        It is in force everywhere within 5 seconds. Open sockets are kept, and so are{' '}
        {fresh_counters.length > 0 ? 'the counters not listed here' : 'counters'}.
      </p>
      {fresh_counters.length > 0 && (
        <p class="notice warn">
          {fresh_counters.map(({ limit, of }) => `Starts afresh: ${limit} of ${of.join(', ')}`).join('\n')}
        </p>
      )}
      {warnings.length > 0 && (
        <p class="notice warn">{warnings.map(({ path, message }) => `${path}: ${message}`).join('\n')}</p>
      )}
      {changes.length === 0 ? (
        <p>No limit or other setting changes.</p>
      ) : (
        <Table
          label="What changes"
          columns={['Setting', 'Is', 'Before and after']}
          rows={changes.slice(0, MAX_CHANGES_SHOWN).map((change) => [
            <code key="path">{change.path}</code>,
            <span key="kind" class="whole">
              {change.kind}
            </span>,
            <BeforeAndAfter key="values" before={change.before} after={change.after} />,
          ])}
        />
      )}
      {changes.length > MAX_CHANGES_SHOWN && <p>And {number(changes.length - MAX_CHANGES_SHOWN)} more.</p>}
      <details open={changes.length === 0}>
        <summary>The text, line by line</summary>
        <TextDifference before={before} after={text} />
      </details>
    </>
  );
}
