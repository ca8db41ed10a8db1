"""The docks and strips round the canvas. They show the session, and hold no state of their own."""
