# `page` means that people may be opening files that they should not, or none at all. `ticket` can wait for morning.
groups:
  - name: rightsd
    rules:
      - alert: RightsdDown
        expr: >-
          absent(up{job="rightsd"} == 1)
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "No worker answers."
          runbook: docs/runbook.md#rightsddown

      - alert: RightsdCannotMeasure
        expr: >-
          (absent(rightsd_canary_age_seconds) or absent(rightsd_backlog_messages)) and on () (up{job="rightsd"} == 1)
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "No worker can tell whether revocations get through."
          runbook: docs/runbook.md#rightsdcannotmeasure

      - alert: RightsdTaskPanicked
        expr: >-
          sum by (task) (increase(rightsd_task_panics_total[1h])) > 0
        labels:
          severity: ticket
        annotations:
          summary: "The background task {{ $labels.task }} has panicked."
          runbook: docs/runbook.md#rightsdtaskpanicked

      - alert: RightsdDependencyDown
        expr: >-
          min by (dependency) (rightsd_dependency_up{dependency=~"postgres|broker"}) == 0
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "{{ $labels.dependency }} is down, so no permission changes."
          runbook: docs/runbook.md#rightsddependencydown

      - alert: RightsdWorkPaused
        expr: >-
          min by (dependency) (rightsd_dependency_up{dependency!~"postgres|broker"}) == 0
        for: 30m
        labels:
          severity: ticket
        annotations:
          summary: "{{ $labels.dependency }} is down, and the jobs that need it wait."
          runbook: docs/runbook.md#rightsdworkpaused

      - alert: RightsdRevocationMayBeLost
        expr: >-
          max(rightsd_dead_letters_at_stake) > 0
        for: 1m
        labels:
          severity: page
        annotations:
          summary: "An event about access was refused, so files are held closed or a revocation is missing."
          runbook: docs/runbook.md#rightsdrevocationmaybelost

      - alert: RightsdDeadLetters
        expr: >-
          sum by (kind) (max by (kind, class) (rightsd_dead_letters_open)) > 0
        for: 15m
        labels:
          severity: ticket
        annotations:
          summary: "The {{ $labels.kind }} job has dead letters."
          runbook: docs/runbook.md#rightsddeadletters

      - alert: RightsdPermissionsBehind
        expr: >-
          max by (kind) (rightsd_backlog_messages{kind=~"record|authz"}) > 0
        for: 15m
        labels:
          severity: page
        annotations:
          summary: "The {{ $labels.kind }} queue has not been empty for 15 minutes."
          runbook: docs/runbook.md#rightsdpermissionsbehind

      - alert: RightsdEventsNotGettingThrough
        expr: >-
          max by (kind) (rightsd_canary_age_seconds) > 180
          or max by (kind) (rightsd_unread_consumers{kind=~"record|authz"}) > 0
        for: 3m
        labels:
          severity: page
        annotations:
          summary: "Revocations may be stuck on their way through the {{ $labels.kind }} queue."
          runbook: docs/runbook.md#rightsdeventsnotgettingthrough

      - alert: RightsdDspaceStopped
        expr: >-
          max by (reason) (rightsd_dspace_stopped) == 1
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "The follower of DSpace has stopped ({{ $labels.reason }})."
          runbook: docs/runbook.md#rightsddspacestopped

      - alert: RightsdDspaceBehind
        expr: >-
          max(rightsd_dspace_behind_seconds) > 600 or max(rightsd_dspace_sweep_age_seconds) > 7200
        for: 5m
        labels:
          severity: page
        annotations:
          summary: "Answers about DSpace's objects may be out of date."
          runbook: docs/runbook.md#rightsddspacebehind

      - alert: RightsdQueueStuck
        expr: >-
          (max by (kind) (rightsd_backlog_messages) > 0 or max by (kind) (rightsd_bulk_backlog_messages) > 0)
          unless sum by (kind) (rate(rightsd_jobs_total{outcome!="handed_back"}[10m])) > 0
        for: 30m
        labels:
          severity: ticket
        annotations:
          summary: "Messages wait for the {{ $labels.kind }} job, and none is finished."
          runbook: docs/runbook.md#rightsdqueuestuck

      - alert: RightsdRendererUnstable
        expr: >-
          sum(increase(rightsd_renderer_restarts_total{reason!="recycled"}[30m])) > 5
        for: 1m
        labels:
          severity: ticket
        annotations:
          summary: "Renderers keep crashing or timing out."
          runbook: docs/runbook.md#rightsdrendererunstable

      - alert: RightsdApiFailing
        expr: >-
          sum(rate(rightsd_api_responses_total{status="5xx"}[5m])) / sum(rate(rightsd_api_responses_total[5m])) > 0.05
        for: 10m
        labels:
          severity: page
        annotations:
          summary: "The read API refuses more than 5% of its requests."
          runbook: docs/runbook.md#rightsdapifailing

      - alert: RightsdAnswersDiffer
        expr: >-
          sum by (feature) (increase(rightsd_dspace_comparisons_total{outcome=~"wrongly_.*"}[1h])) > 0
        labels:
          severity: ticket
        annotations:
          summary: "rightsd and DSpace disagree about {{ $labels.feature }}."
          runbook: docs/runbook.md#rightsdanswersdiffer

      - alert: RightsdTokensMisread
        expr: >-
          sum by (reason) (rate(rightsd_token_flaws_total{reason=~"no_eperson|not_yet_valid|special_groups"}[10m])) > 0
        for: 30m
        labels:
          severity: ticket
        annotations:
          summary: "Correctly signed tokens do not count ({{ $labels.reason }})."
          runbook: docs/runbook.md#rightsdtokensmisread

      - alert: RightsdRecordsNeedAttention
        expr: >-
          max(rightsd_records_waiting + rightsd_contested_uuids) > 0 or max(rightsd_agreements_deferred) > 0
        for: 6h
        labels:
          severity: ticket
        annotations:
          summary: "Records have waited for keys or for an agreement, or shared a UUID, for hours."
          runbook: docs/runbook.md#rightsdrecordsneedattention

      - alert: RightsdCatalogueRefreshFailing
        expr: >-
          max(rightsd_cc_refresh_failing) == 1
        for: 1d
        labels:
          severity: ticket
        annotations:
          summary: "The Creative Commons catalogue has not refreshed for a day."
          runbook: docs/runbook.md#rightsdcataloguerefreshfailing

      - alert: RightsdFilesOpenByMistake
        expr: >-
          max by (rule) (rightsd_audit_findings{state="open",
          rule=~"defeated-embargo|open-derivative|open-in-closed-item|wider-than-accepted|embargo-only-in-metadata|open-upload-in-licence-bundle"}) > 0
        for: 15m
        labels:
          severity: ticket
        annotations:
          summary: "The audit has found {{ $value }} files that are open by mistake ({{ $labels.rule }})."
          runbook: docs/runbook.md#rightsdfilesopenbymistake

      - alert: RightsdAuditBehind
        expr: >-
          max(rightsd_audit_backlog) > 0 and max(resets(rightsd_audit_backlog[1h])) == 0 or max(rightsd_audit_postponed) > 0
        for: 6h
        labels:
          severity: ticket
        annotations:
          summary: "The audit has not gained on its backlog, or has failed on some items, for hours."
          runbook: docs/runbook.md#rightsdauditbehind
