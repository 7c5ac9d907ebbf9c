# For each alert, a moment at which it is silent and one at which it fires.
rule_files:
  - alerts.yml
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="rightsd", instance="a"}', values: 1x9 0x30 }
      - { series: 'up{job="rightsd", instance="b"}', values: 0x40 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdDown", alertstate="firing"}
        eval_time: 12m
      - expr: ALERTS{alertname="RightsdDown", alertstate="firing"}
        eval_time: 17m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDown", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_dependency_up{dependency="postgres"}', values: 1 0 0 1x7 0x30 }
      - { series: 'rightsd_dependency_up{dependency="storage"}', values: 0x40 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdDependencyDown", alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertname="RightsdDependencyDown", alertstate="firing"}
        eval_time: 18m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDependencyDown", alertstate="firing", dependency="postgres", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_dependency_up{dependency="storage"}', values: 0x40 }
      - { series: 'rightsd_dependency_up{dependency="broker"}', values: 0x40 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdWorkPaused", alertstate="firing"}
        eval_time: 29m
      - expr: ALERTS{alertname="RightsdWorkPaused", alertstate="firing"}
        eval_time: 31m
        exp_samples:
          - labels: ALERTS{alertname="RightsdWorkPaused", alertstate="firing", dependency="storage", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: rightsd_dead_letters_at_stake, values: 0x9 1x10 }
      - { series: 'rightsd_dead_letters_open{kind="record", class="invalid"}', values: 3x20 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdRevocationMayBeLost", alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertname="RightsdRevocationMayBeLost", alertstate="firing"}
        eval_time: 12m
        exp_samples:
          - labels: ALERTS{alertname="RightsdRevocationMayBeLost", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_dead_letters_open{kind="render", class="render"}', values: 1x20 }
      - { series: 'rightsd_dead_letters_open{kind="authz", class="invalid"}', values: 1x20 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdDeadLetters", alertstate="firing"}
        eval_time: 14m
      - expr: ALERTS{alertname="RightsdDeadLetters", alertstate="firing"}
        eval_time: 16m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDeadLetters", alertstate="firing", kind="render", severity="ticket"}
            value: 1
          - labels: ALERTS{alertname="RightsdDeadLetters", alertstate="firing", kind="authz", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_bulk_backlog_messages{kind="record"}', values: 9000x40 }
      - { series: 'rightsd_backlog_messages{kind="authz"}', values: 5x9 0 5x30 }
      - { series: 'rightsd_backlog_messages{kind="render"}', values: 9000x40 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdPermissionsBehind", alertstate="firing"}
        eval_time: 20m
      - expr: ALERTS{alertname="RightsdPermissionsBehind", alertstate="firing"}
        eval_time: 27m
        exp_samples:
          - labels: ALERTS{alertname="RightsdPermissionsBehind", alertstate="firing", kind="authz", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_bulk_backlog_messages{kind="render"}', values: 9000x120 }
      - { series: 'rightsd_jobs_total{kind="render", outcome="done"}', values: 0+60x60 3600x60 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdQueueStuck", alertstate="firing"}
        eval_time: 90m
      - expr: ALERTS{alertname="RightsdQueueStuck", alertstate="firing"}
        eval_time: 105m
        exp_samples:
          - labels: ALERTS{alertname="RightsdQueueStuck", alertstate="firing", kind="render", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_renderer_restarts_total{reason="recycled"}', values: 0+5x60 }
      - { series: 'rightsd_renderer_restarts_total{reason="crashed"}', values: 0x30 1+1x30 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdRendererUnstable", alertstate="firing"}
        eval_time: 30m
      - expr: ALERTS{alertname="RightsdRendererUnstable", alertstate="firing"}
        eval_time: 45m
        exp_samples:
          - labels: ALERTS{alertname="RightsdRendererUnstable", alertstate="firing", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_api_responses_total{status="2xx"}', values: 0+100x60 }
      - { series: 'rightsd_api_responses_total{status="5xx"}', values: 0+1x30 60+30x30 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdApiFailing", alertstate="firing"}
        eval_time: 30m
      - expr: ALERTS{alertname="RightsdApiFailing", alertstate="firing"}
        eval_time: 50m
        exp_samples:
          - labels: ALERTS{alertname="RightsdApiFailing", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_records_waiting', values: 1x400 }
      - { series: 'rightsd_contested_uuids', values: 0x400 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing"}
        eval_time: 5h
      - expr: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing"}
        eval_time: 370m
        exp_samples:
          - labels: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_cc_refresh_failing', values: 1x1500 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdCatalogueRefreshFailing", alertstate="firing"}
        eval_time: 23h
      - expr: ALERTS{alertname="RightsdCatalogueRefreshFailing", alertstate="firing"}
        eval_time: 1450m
        exp_samples:
          - labels: ALERTS{alertname="RightsdCatalogueRefreshFailing", alertstate="firing", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_dspace_stopped{reason="deletions"}', values: 0x9 1x30 }
      - { series: rightsd_dspace_behind_seconds, values: 1x40 }
      - { series: rightsd_dspace_sweep_age_seconds, values: 6600+60x40 }
    promql_expr_test:
      - expr: ALERTS{alertname=~"RightsdDspace.*", alertstate="firing"}
        eval_time: 14m
      - expr: ALERTS{alertname="RightsdDspaceStopped", alertstate="firing"}
        eval_time: 17m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDspaceStopped", alertstate="firing", reason="deletions", severity="page"}
            value: 1
      - expr: ALERTS{alertname="RightsdDspaceBehind", alertstate="firing"}
        eval_time: 17m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDspaceBehind", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_canary_age_seconds{kind="record"}', values: 20x9 20+60x20 }
      - { series: 'rightsd_unread_consumers{kind="authz"}', values: 0 1 0x7 1x20 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdEventsNotGettingThrough", alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertname="RightsdEventsNotGettingThrough", alertstate="firing"}
        eval_time: 18m
        exp_samples:
          - labels: ALERTS{alertname="RightsdEventsNotGettingThrough", alertstate="firing", kind="authz", severity="page"}
            value: 1
          - labels: ALERTS{alertname="RightsdEventsNotGettingThrough", alertstate="firing", kind="record", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_dspace_comparisons_total{feature="canMove", outcome="wrongly_granted"}', values: 0x9 1x40 }
      - { series: 'rightsd_dspace_comparisons_total{feature="canClaimItem", outcome="unknown"}', values: 0+5x50 }
      - { series: 'rightsd_token_flaws_total{reason="no_eperson"}', values: 0+1x50 }
      - { series: 'rightsd_token_flaws_total{reason="expired"}', values: 0+9x50 }
    promql_expr_test:
      - expr: ALERTS{alertname=~"RightsdAnswersDiffer|RightsdTokensMisread", alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertname=~"RightsdAnswersDiffer|RightsdTokensMisread", alertstate="firing"}
        eval_time: 40m
        exp_samples:
          - labels: ALERTS{alertname="RightsdAnswersDiffer", alertstate="firing", feature="canMove", severity="ticket"}
            value: 1
          - labels: ALERTS{alertname="RightsdTokensMisread", alertstate="firing", reason="no_eperson", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: rightsd_dspace_behind_seconds, values: 601x10 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdDspaceBehind", alertstate="firing"}
        eval_time: 7m
        exp_samples:
          - labels: ALERTS{alertname="RightsdDspaceBehind", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: rightsd_records_waiting, values: 0x400 }
      - { series: rightsd_contested_uuids, values: 1x400 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing"}
        eval_time: 370m
        exp_samples:
          - labels: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: rightsd_agreements_deferred, values: 1x400 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing"}
        eval_time: 370m
        exp_samples:
          - labels: ALERTS{alertname="RightsdRecordsNeedAttention", alertstate="firing", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'up{job="rightsd"}', values: 1x40 }
      - { series: 'rightsd_backlog_messages{kind="record"}', values: 0x40 }
      - { series: 'rightsd_canary_age_seconds{kind="record"}', values: 9x9 stale }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdCannotMeasure", alertstate="firing"}
        eval_time: 12m
      - expr: ALERTS{alertname="RightsdCannotMeasure", alertstate="firing"}
        eval_time: 17m
        exp_samples:
          - labels: ALERTS{alertname="RightsdCannotMeasure", alertstate="firing", severity="page"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_task_panics_total{task="follower"}', values: 0x9 1x30 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdTaskPanicked", alertstate="firing"}
        eval_time: 8m
      - expr: ALERTS{alertname="RightsdTaskPanicked", alertstate="firing"}
        eval_time: 12m
        exp_samples:
          - labels: ALERTS{alertname="RightsdTaskPanicked", alertstate="firing", task="follower", severity="ticket"}
            value: 1

  - interval: 1m
    input_series:
      - { series: 'rightsd_audit_findings{rule="open-derivative", state="open"}', values: 2x400 }
      - { series: 'rightsd_audit_findings{rule="defeated-embargo", state="accepted"}', values: 2x400 }
      - { series: 'rightsd_audit_findings{rule="no-readers", state="open"}', values: 2x400 }
      - { series: rightsd_audit_backlog, values: 5x400 }
    promql_expr_test:
      - expr: ALERTS{alertname="RightsdFilesOpenByMistake", alertstate="firing"}
        eval_time: 20m
        exp_samples:
          - labels: ALERTS{alertname="RightsdFilesOpenByMistake", alertstate="firing", rule="open-derivative", severity="ticket"}
            value: 1
      - expr: ALERTS{alertname="RightsdAuditBehind", alertstate="firing"}
        eval_time: 370m
        exp_samples:
          - labels: ALERTS{alertname="RightsdAuditBehind", alertstate="firing", severity="ticket"}
            value: 1
