from gearopt.cli import main

raise SystemExit(main())
